"""This package writes the HTML report of a run or a study."""

from pathlib import Path

from tieline.errors import InputError
from tieline.files import write_atomically

__all__ = ["write_report"]


def write_report(folder: Path) -> Path:
    """Write `folder`/report.html, one file that needs no network, and return its path."""
    # The console shares this package's wording, and should not wait for the libraries that draw.
    from tieline.local.inputs.manifest import read_manifest
    from tieline.report.page import render
    from tieline.report.region import SOLUTION_FILE, region_page
    from tieline.report.run import run_page
    from tieline.report.study import study_page
    from tieline.study.evaluation import EVALUATION_FILE, read_evaluation

    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder of a study or a run")
    manifest = read_manifest(folder)
    title = manifest.case if manifest else folder.resolve().name
    if (folder / EVALUATION_FILE).exists():
        page = study_page(folder, title, read_evaluation(folder))
    elif (folder / "result.json").exists() or (folder / "steps.csv").exists():
        page = run_page(folder, title)
    elif (folder / SOLUTION_FILE).exists():
        page = region_page(folder)
    elif manifest and manifest.kind == "study":
        raise InputError(f"{folder}: this study has no {EVALUATION_FILE} yet; run `tieline evaluate` first")
    else:
        raise InputError(f"{folder}: it has no {EVALUATION_FILE} of a study, and no result.json of a run")
    write_atomically(folder / "report.html", render(page).encode(errors="backslashreplace"))
    return folder / "report.html"
