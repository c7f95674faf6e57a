"""This is the command `tieline solve`."""

from typing import Any

from tieline.cli import console, options


@options.scenario_flags(
    options.REGIONS,
    options.CONDITIONS,
    options.STEPS_AND_OUTAGES,
    options.MODEL,
    options.SOLVER,
    keep=options.Keep,
    scheduler=options.Scheduler,
)
def solve(
    source: options.Source,
    out: options.RunFolder = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Solve a case on this machine, with one process per region."""
    from tieline.local.runtime.processes import Processes

    with Processes() as processes, console.progress() as watch:  # they import while we do
        from tieline.cli import summary
        from tieline.local.runtime.fleet import Fleet
        from tieline.local.runtime.running import RunningGrid
        from tieline.local.runtime.series import whole_series
        from tieline.scenarios.catalog import load_scenario

        fleet = Fleet(load_scenario(source, **flags), out, processes=processes)
        shedding = summary.SeriesShedding()
        with RunningGrid(fleet, watch) as grid:
            if flags.get("scheduler") and not fleet.times:
                console.warn("--scheduler spreads the steps of a series, and this is one solve")
            steps = shedding.noting(grid.solve_series()) if fleet.times else None
            result = whole_series(fleet.division, steps) if steps else grid.solve()
    title = summary.title(fleet.division)
    summary.conclude(
        result, as_json=as_json, title=title, out=out, settings=fleet.scenario, shed=shedding.steps
    )
