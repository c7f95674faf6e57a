"""`tieline solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import console, options

if TYPE_CHECKING:
    from tieline.coordinator.series import Series
    from tieline.local.running import RunningGrid


def solve(
    source: options.Source,
    regions: options.Regions = None,
    method: options.Method = None,
    formulation: options.Formulation = None,
    start: options.Start = None,
    scale: options.Scale = None,
    loads: options.Loads = None,
    tol: options.Tol = None,
    max_rounds: options.MaxRounds = None,
    objective: options.Objective = None,
    coupling: options.Coupling = None,
    partition_seed: options.PartitionSeed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN_DIR", help="Keep the result, its tables and the logs here.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Solve a case on this machine, with one process per region."""
    from tieline.local.processes import Processes

    with Processes() as processes, console.progress() as watch:  # they import while we do
        from tieline.cli import summary
        from tieline.local.fleet import Fleet
        from tieline.local.running import RunningGrid
        from tieline.scenarios.catalog import load_scenario

        scenario = load_scenario(
            source,
            regions=regions,
            method=method,
            formulation=formulation,
            start=start,
            scale=scale,
            loads=loads,
            tol=tol,
            max_rounds=max_rounds,
            objective=objective,
            coupling=coupling,
            partition_seed=partition_seed,
        )
        fleet = Fleet(scenario, out, processes=processes)
        with RunningGrid(fleet, watch) as grid:
            result = _series(grid, fleet.times, watch) if fleet.times else grid.solve()
    summary.conclude(result, as_json=as_json, title=summary.title(fleet.division), out=out)


def _series(grid: "RunningGrid", times: tuple[str, ...], watch: console.Watch) -> "Series":
    from tieline.coordinator.conversation import Progress
    from tieline.coordinator.series import Series

    series = Series(times)
    for time, result in grid.solve_series():
        series.add(result.to_dict())
        done = len(series.steps)
        watch(Progress("series", f"step {done} of {len(times)}, {time}: {result.status}", done, len(times)))
    return series
