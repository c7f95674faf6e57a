"""The Python API."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from tieline.errors import InputError
from tieline.local.processes import Processes

if TYPE_CHECKING:
    from tieline.local.running import Loads, RunningGrid, Table, Tables
    from tieline.result import Result

PathLike = str | os.PathLike[str]
# A PGLib name, a case file, a scenario, a PYPOWER case dictionary or a pandapower network.
Source = PathLike | Mapping[str, Any]
Regions = int | Literal["areas", "zones", "countries"] | PathLike | None


class Options(TypedDict, total=False):
    """The keys of a scenario that an argument can override."""

    generators: "Tables"
    branches: "Tables"
    from_: str | date
    until: str | date
    imbalance_price: float
    horizon: int | Literal["all"]
    ramp: float
    step_minutes: float
    storage: "Table"
    contingencies: "Table"
    response: float
    keep: Literal["all", "tables"]
    scheduler: str
    method: str | Mapping[str, Any]
    formulation: str | Mapping[str, Any]
    objective: Literal["cost", "losses", "redispatch"]
    start: PathLike
    scale: float
    tol: float
    max_rounds: int
    partition_seed: int


def solve(
    case: Source,
    regions: Regions = None,
    *,
    loads: "Loads | None" = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> "Result":
    """Solve a case or a scenario, with one process per region. `out` is a folder to keep the run in.

    Raises `InputError` for bad input. A solve that finds no solution says why in its result.
    """
    with launch(case, regions, loads=loads, out=out, **options) as grid:
        return grid.solve()


def launch(
    case: Source,
    regions: Regions = None,
    *,
    loads: "Loads | None" = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> "RunningGrid":
    """Start the agents and keep them running, so that each solve pays no start-up."""
    if not isinstance(case, str | os.PathLike | Mapping):
        raise InputError(
            "a case is a name, a path, a PYPOWER dictionary or a pandapower network, "
            f"not a {type(case).__name__}"
        )
    with ExitStack() as stack:
        processes = stack.enter_context(Processes())  # they import their libraries while we import ours

        from tieline.formats.sources import load_case
        from tieline.local.fleet import Fleet
        from tieline.local.running import RunningGrid
        from tieline.scenarios.catalog import load_scenario, override
        from tieline.scenarios.schema import Scenario

        if isinstance(case, Mapping):
            base, in_memory = Scenario(case="a grid in memory"), load_case(case)
        else:
            base, in_memory = load_scenario(os.fspath(case)), None
        scenario = override(base, regions=regions, loads=loads, **options)
        folder = None if out is None else Path(out)
        grid = RunningGrid(Fleet(scenario, folder, case=in_memory, processes=processes))
        stack.pop_all()
    return grid
