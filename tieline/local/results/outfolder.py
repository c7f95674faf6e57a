"""`--out` names a folder. Tieline writes only entries of its own there, and keeps the run before."""

import fcntl
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tieline.coordinator.series.journal import JOURNAL_NAME, holds_steps, read_title
from tieline.errors import InputError, TielineWarning
from tieline.formats.operators.files import SOLVED_FILES, SOLVED_FOLDER
from tieline.formats.slices import GRID_FILE
from tieline.local.bundles import write_bundles, write_manifest
from tieline.local.inputs.division import Division
from tieline.local.inputs.manifest import MANIFEST, PREVIOUS, Kind, read_manifest
from tieline.local.sameness import first_difference
from tieline.result import TABLES
from tieline.scenarios.bundle import COORDINATOR_FILE, REGION_FILE, TIMES_FILE, coordinator_folder

DRAFT = ".tieline-draft"
RESULTS = (
    "result.json",
    "steps.csv",
    "exports.csv",
    *(f"{table}.csv" for table in TABLES),
    "solved.m",
    *SOLVED_FILES,
    SOLVED_FOLDER,
)
BUNDLES = ("coordinator", "regions")
ENTRIES: dict[Kind, tuple[str, ...]] = {
    "run": (*BUNDLES, *RESULTS, JOURNAL_NAME, "report.html", PREVIOUS),
    "study": (*BUNDLES, "evaluation.json", "tables", "report.html"),
    "split": (*BUNDLES, "docker-compose.yml"),
}
RUN = (MANIFEST, *BUNDLES, *RESULTS, "report.html")


@contextmanager
def claimed(root: Path, kind: Kind) -> Iterator[Path]:
    """Lock `root`, which must be free or of this kind, and lend an empty folder in it for drafts."""
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = os.open(root, os.O_RDONLY)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{root}: cannot use it as a folder: {cause}") from error
    try:
        _lock(root, lock)
        _check_free(root, kind)
        _remove(root / DRAFT)
        try:
            yield root / DRAFT
        finally:
            _remove(root / DRAFT)
    finally:
        os.close(lock)


def _lock(root: Path, descriptor: int) -> None:
    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{root}: another Tieline is at work in this folder") from None


def _check_free(root: Path, kind: Kind) -> None:
    manifest = read_manifest(root)
    if manifest and manifest.kind != kind:
        raise InputError(f"{root}: it holds a {manifest.kind}, so choose another folder for this {kind}")
    if not manifest and (taken := [name for name in ENTRIES[kind] if holds_anything(root / name)]):
        raise InputError(
            f"{root}: it already has {taken[0]!r}, which a {kind} would replace; choose another folder"
        )


def holds_anything(path: Path) -> bool:
    """Empty folders do not count, since Docker makes those that it is to mount."""
    if path.is_dir() and not path.is_symlink():
        return any(map(holds_anything, path.iterdir()))
    return os.path.lexists(path)


@contextmanager
def run_folder(root: Path, division: Division) -> Iterator[None]:
    """Lay out a run. The one in `root` moves to previous/, and back if the input is refused.

    If that one is this very series, unfinished, its journal stays and holds all its work.
    """
    with claimed(root, "run") as draft:
        if division.scenario.keep == "all":
            write_bundles(draft, division, "run", "solve")
        else:
            write_manifest(draft, division, "run")
        unfinished = read_title(root).get("series")
        resumed = bool(unfinished and division.times) and unfinished == division.series_digest
        entries = RUN if resumed else (*RUN, JOURNAL_NAME)
        worth, worth_before = (2 if holds_steps(run) else _worth(run) for run in (root, root / PREVIOUS))
        worth_keeping = not resumed and worth >= max(worth_before, 1)
        aside = root / PREVIOUS if worth_keeping else draft / "dropped"
        displaced = (PREVIOUS,) if worth_keeping else ()
        _move(displaced, root, draft)
        _move(entries, root, aside)
        _move(entries, draft, root)
        if unfinished and worth_keeping:
            text = (
                f"{root}: it held an unfinished series with another grid or settings, which is now in {aside}"
            )
            warnings.warn(text, TielineWarning, stacklevel=3)
        try:
            yield
        except InputError:
            if not _worth(root):
                _move(entries, aside, root)
                _move(displaced, draft, root)
            raise


def _worth(run: Path) -> int:
    """Return 2 for a run that has a solution, 1 for one that ended without, and 0 for one that
    was cut short.
    """
    return 2 if (run / "buses.csv").exists() else int((run / "result.json").exists())


@contextmanager
def study_folder(root: Path, division: Division) -> Iterator[None]:
    """Lay out a study, or take up the one in `root` with the scenario's present settings."""
    with claimed(root, "study") as draft:
        write_bundles(draft, division, "study", "study")
        if holds_anything(root / "regions"):
            _check_same_regions(draft, root)
            for folder in (draft / "regions").iterdir():
                _move((REGION_FILE, GRID_FILE), folder, root / "regions" / folder.name)
            _move((COORDINATOR_FILE, TIMES_FILE), coordinator_folder(draft), coordinator_folder(root))
        else:
            adopt(draft, root, "study")
        _remove(draft)
        yield


def _check_same_regions(draft: Path, root: Path) -> None:
    if changed := first_difference(draft, root, "regions"):
        raise InputError(
            f"{root}: this study was begun with another grid, partition or conditions "
            f"({changed} differs); choose another folder"
        )


def clear_results(root: Path) -> None:
    for name in RESULTS:
        _remove(root / name)


def adopt(draft: Path, root: Path, kind: Kind) -> None:
    _move((MANIFEST, *ENTRIES[kind]), draft, root)


def _move(names: tuple[str, ...], source: Path, target: Path) -> None:
    """Make these entries of `target` what they are in `source`."""
    try:
        target.mkdir(exist_ok=True)
        for name in names:
            if (target / name).is_dir() or not os.path.lexists(source / name):
                _remove(target / name)
            if os.path.lexists(source / name):
                (source / name).replace(target / name)
    except OSError as error:
        raise InputError(f"{target}: cannot write in it: {error.strerror}") from error


def _remove(path: Path) -> None:
    try:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif os.path.lexists(path):
            path.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot remove it: {error.strerror}") from error
