"""`tieline run`, and its steps `dataset`, `train` and `evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tieline.cli import console, options

if TYPE_CHECKING:
    from tieline.coordinator.study_plan import StudyJob, StudyStep

Source = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, a bundled scenario or a case.")]
Out = Annotated[
    Path | None,
    Option(metavar="STUDY_DIR", help="The study's folder. Default: studies/ and the scenario's name."),
]
Samples = Annotated[int | None, Option(metavar="N", help="How many samples the study has.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Spread the solves over the Dask cluster of this scheduler.")
]


def run(
    source: Source = "demo",
    out: Out = None,
    regions: options.Regions = None,
    samples: Samples = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run a whole study: dataset, train, evaluate and report. It picks up where it stopped."""
    folder = _study(("dataset", "train", "evaluate"), source, out, regions, samples, scheduler, as_json)

    from tieline.report import write_report

    console.say(f"report: {write_report(folder)}")


def dataset(
    source: Source,
    out: Out = None,
    regions: options.Regions = None,
    samples: Samples = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a study's samples. Each region keeps its own labels."""
    _study(("dataset",), source, out, regions, samples, scheduler)


def train(source: Source, out: Out = None, regions: options.Regions = None, samples: Samples = None) -> None:
    """Have each region train its own model on its labels."""
    _study(("train",), source, out, regions, samples)


def evaluate(
    source: Source,
    out: Out = None,
    regions: options.Regions = None,
    samples: Samples = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Compare the learned start with others on the test samples."""
    _study(("evaluate",), source, out, regions, samples, scheduler, as_json)


def _study(
    steps: "tuple[StudyStep, ...]",
    source: str,
    out: Path | None,
    regions: str | None,
    samples: int | None,
    scheduler: str | None = None,
    as_json: bool = False,
) -> Path:
    from tieline.scenarios.bundle import coordinator_folder
    from tieline.scenarios.catalog import load_scenario
    from tieline.study.local import conduct

    sized = None if samples is None else {"samples": samples}
    scenario = load_scenario(source, regions=regions, dataset=sized, scheduler=scheduler)
    out = out or Path("studies", Path(source).stem)
    with console.progress() as watch:
        job = conduct(scenario, out, steps, watch)
    conclude(job, coordinator_folder(out), out, as_json=as_json)
    return out


def conclude(job: "StudyJob", records: Path, out: Path, *, as_json: bool = False) -> None:
    """Say what a finished job has made. After an evaluation, write its tables to `out`."""
    from tieline.cli.findings import describe_dataset, describe_evaluation
    from tieline.coordinator.study_plan import Plan
    from tieline.coordinator.study_records import Records
    from tieline.errors import TielineError
    from tieline.study.evaluation import write_evaluation
    from tieline.study.tables import tabulate

    kept = Records(records)
    plan = Plan(job.settings, job.times, frozenset(kept.names()))
    if "evaluate" in job.steps:
        evaluation = tabulate(plan, kept)
        write_evaluation(out, evaluation)
        if as_json:
            print(evaluation.model_dump_json())
            return
        paragraphs = describe_evaluation(evaluation)
    elif "train" in job.steps:
        paragraphs = [f"Each region has trained on {len(plan.training)} samples."]
    else:
        paragraphs = describe_dataset(plan, kept)
        if not plan.labelled:
            raise TielineError(" ".join(paragraphs))
    console.show("\n\n".join([*paragraphs, f"Kept in {out}"]))
