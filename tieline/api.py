"""This is the Python API."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from tieline.errors import InputError
from tieline.local.runtime.processes import Processes

if TYPE_CHECKING:
    from tieline.local.runtime.running import Loads, RunningGrid, Table, Tables
    from tieline.local.runtime.stepping import SteppedSolve
    from tieline.models.grid.cases.case import Case
    from tieline.replay.messages import Message
    from tieline.result import Result
    from tieline.scenarios.schema import Scenario
    from tieline.study.result import Study

PathLike = str | os.PathLike[str]
# A PGLib name, a case file, a scenario, a PYPOWER case dictionary or a pandapower network.
Source = PathLike | Mapping[str, Any]
Regions = int | Literal["areas", "zones", "countries"] | PathLike | None


class ScenarioOptions(TypedDict, total=False):
    """An argument can override these keys of a scenario."""

    generators: "Tables"
    branches: "Tables"
    from_: str | date
    until: str | date
    imbalance_price: float
    horizon: int | Literal["all"]
    ramp: float
    step_minutes: float
    storage: "Tables"
    contingencies: "Tables"
    response: float
    controls: "Table | Sequence[str]"
    voltages: Literal["free", "held", "scheduled"]
    assess: bool
    crac: PathLike
    interfaces: "Table"
    reserves: "Table"
    keep: Literal["all", "tables"]
    scheduler: str
    method: str | Mapping[str, Any]
    formulation: str | Mapping[str, Any]
    objective: Literal["cost", "losses", "redispatch", "actions", "margin"]
    start: PathLike
    scale: float
    tol: float
    max_rounds: int
    partition_seed: int


Options = ScenarioOptions  # Annotations that were written against the manual use this name.


class StudyOptions(ScenarioOptions, total=False):
    """These add the sections that describe a study. Each of their keys overrides the scenario's."""

    series: Mapping[str, Any]
    dataset: Mapping[str, Any]
    training: Mapping[str, Any]
    evaluation: Mapping[str, Any]


def solve(
    case: Source,
    regions: Regions = None,
    *,
    loads: "Loads | None" = None,
    out: PathLike | None = None,
    **options: Unpack[ScenarioOptions],
) -> "Result":
    """Solve a case or a scenario, with one process per region. `out` is a folder to keep the run in.

    Raises `InputError` for bad input. A solve that finds no solution says why in its result.
    """
    with launch(case, regions, loads=loads, out=out, **options) as grid:
        return grid.solve()


def assess(
    case: Source,
    regions: Regions = None,
    *,
    loads: "Loads | None" = None,
    out: PathLike | None = None,
    **options: Unpack[ScenarioOptions],
) -> "Result":
    """Run the load flow of the schedule and of each outage, by region. Nothing is optimised.

    The result's `secure` says whether every limit holds, and its `violations` list those that do not.
    """
    if not options.setdefault("assess", True):
        raise InputError("assess: it cannot be turned off here; call `tieline.solve` to optimise")
    return solve(case, regions, loads=loads, out=out, **options)


def launch(
    case: Source,
    regions: Regions = None,
    *,
    loads: "Loads | None" = None,
    out: PathLike | None = None,
    **options: Unpack[ScenarioOptions],
) -> "RunningGrid":
    """Start the agents and keep them running, so that each solve pays no start-up."""
    _check_case(case)
    with ExitStack() as stack:
        processes = stack.enter_context(Processes())  # they import their libraries while we import ours

        from tieline.local.runtime.fleet import Fleet
        from tieline.local.runtime.running import RunningGrid

        scenario, in_memory = _scenario(case, regions=regions, loads=loads, **options)
        folder = None if out is None else Path(out)
        grid = RunningGrid(Fleet(scenario, folder, case=in_memory, processes=processes))
        stack.pop_all()
    return grid


def step(
    case: Source, regions: Regions = None, *, loads: "Loads | None" = None, **options: Unpack[ScenarioOptions]
) -> "SteppedSolve":
    """Solve in this process, one round at a time, so that a debugger can follow a method and its regions."""
    from tieline.local.runtime.stepping import SteppedSolve

    return SteppedSolve(*_scenario(case, regions=regions, loads=loads, **options))


def run(
    scenario: Source,
    regions: Regions = None,
    *,
    out: PathLike,
    loads: "Loads | None" = None,
    **options: Unpack[StudyOptions],
) -> "Study":
    """Run a study in the folder `out`, or go on with it: label, train, evaluate and report."""
    from tieline.report import write_report
    from tieline.scenarios.bundle import coordinator_folder
    from tieline.study.local import conduct
    from tieline.study.result import Study
    from tieline.study.tables import keep_evaluation

    settings, in_memory = _scenario(scenario, regions=regions, loads=loads, **options)
    folder = Path(out)
    job = conduct(settings, folder, ("dataset", "train", "evaluate"), case=in_memory)
    keep_evaluation(job, folder, coordinator_folder(folder))
    write_report(folder)
    return Study.load(folder)


def split(
    case: Source,
    regions: Regions = None,
    *,
    out: PathLike,
    endpoint: str = "tcp://127.0.0.1:5570",
    study: bool = False,
    serve: bool = False,
    reveal_supply: bool | None = None,
    loads: "Loads | None" = None,
    **options: Unpack[StudyOptions],
) -> dict[str, Path]:
    """Write the bundles, keys and compose file of a deployment. Returns each region's bundle, by its name.

    The coordinator's is `out`/coordinator.
    """
    from tieline.deploy.split import split_scenario
    from tieline.scenarios.bundle import region_folder

    scenario, in_memory = _scenario(
        case, regions=regions, loads=loads, reveal_supply=reveal_supply, **options
    )
    division, _ = split_scenario(scenario, Path(out), endpoint, study=study, serve=serve, case=in_memory)
    return {name: region_folder(Path(out), name) for name in division.partition.names}


def read_log(source: PathLike, region: str | None = None) -> "list[Message]":
    """Return the messages in a log, in a process's folder or in a run's, where the coordinator's
    log is read.
    """
    from tieline.replay.messages import read_messages

    return read_messages(Path(source), region)


def _check_case(case: object) -> None:
    if not isinstance(case, str | os.PathLike | Mapping):
        raise InputError(
            "a case is a name, a path, a PYPOWER dictionary or a pandapower network, "
            f"not a {type(case).__name__}"
        )


def _scenario(case: Source, **keys: Any) -> "tuple[Scenario, Case | None]":
    """Return the scenario, with the case itself if that is in memory."""
    from tieline.formats.sources import load_case
    from tieline.scenarios.catalog import load_scenario, override
    from tieline.scenarios.schema import Scenario

    _check_case(case)
    if isinstance(case, Mapping):
        return override(Scenario(case="a grid in memory"), **keys), load_case(case)
    return load_scenario(os.fspath(case), **keys), None
