"""One solve of a divided grid, from its job to its checked result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from time import perf_counter

from tieline.coordinator.outcome import Outcome
from tieline.coordinator.roster import Roster
from tieline.coordinator.solve import SolveJob
from tieline.errors import InputError, TielineError
from tieline.local.division import Division
from tieline.local.shortfall import shortfall_message
from tieline.local.stitch import stitched
from tieline.models.grid.conditions import Conditions
from tieline.result import RegionRow, Result, Seconds


def solve_and_stitch(
    run: Callable[[SolveJob], Outcome],
    job: SolveJob,
    division: Division,
    conditions: Conditions,
    roster: Roster,
    bundles: Mapping[str, Path],
) -> Result:
    """`conditions` are those that the agents will take for this job. Only bad input raises."""
    settings, began = job.settings, perf_counter()
    grid = conditions.apply(division.grid, job.step, settings.scale)
    unsolved = Result(
        status="failed",
        message="",
        seconds=Seconds(0, 0, 0),
        warnings=list(division.warnings),
        regions=[RegionRow(name, member.pid, member.buses, None) for name, member in roster.members.items()],
    )
    if not settings.imbalance_price and (
        message := shortfall_message(grid, division.partition, settings.formulation)
    ):
        return replace(unsolved, status="infeasible", message=message)
    try:
        result = replace(Result.from_dict(run(job).to_json()), warnings=unsolved.warnings)
    except InputError:
        raise
    except TielineError as error:
        return replace(unsolved, message=str(error), seconds=Seconds(0, perf_counter() - began, 0))
    if result.status == "infeasible":  # a region that found no point would report its last solve's cost
        result = replace(result, objective=None, regions=unsolved.regions)
    return stitched(result, bundles, job.number, grid, settings)
