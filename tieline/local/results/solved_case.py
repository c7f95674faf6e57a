"""A run's folder gets its solution as a MATPOWER case."""

from collections.abc import Mapping
from pathlib import Path

from tieline.arrays import sums_by
from tieline.formats.matpower.solved import write_solved
from tieline.local.results.stitch import as_shown, stitched_states
from tieline.local.results.undivided import UndividedProblem
from tieline.models.grid.controls import as_set
from tieline.models.grid.states import INTACT
from tieline.models.grid.storage import without_stores
from tieline.models.grid.switching import operated
from tieline.models.grid.tables import positions
from tieline.models.grid.topology import in_service
from tieline.models.opf.solution import Multipliers, Solution
from tieline.models.opf.verify.limit_prices import LimitPrices
from tieline.result import Result


def write_solved_case(
    path: Path, result: Result, problem: UndividedProblem, bundles: Mapping[str, Path]
) -> None:
    """Write the intact grid of a solve that has just converged."""
    division, whole = problem.division, problem.grids[0]
    values = as_shown(stitched_states(problem, bundles)[0][0, INTACT], result, problem)
    if len(whole.controls):
        whole = as_set(whole, values["moves"])
    # A store that is no unit of the case counts as load, so that a power flow gives the solution.
    is_unit, buses = whole.generators.row > 0, whole.buses
    at = positions(buses.number, whole.generators.bus[~is_unit])
    p, q = (sums_by(at, values[name][~is_unit], len(buses)) for name in ("pg", "qg"))
    values |= {"pg": values["pg"][is_unit], "qg": values["qg"][is_unit]}
    grid = operated(without_stores(whole).with_loads(buses.pd - p, buses.qd - q), anchor=True)
    solution, multipliers = Solution.of(values).of_service(grid), Multipliers.of(values).of_service(grid)
    limits = LimitPrices.of(in_service(grid), solution, multipliers, division.scenario.formulation)
    own_costs = division.scenario.objective == "cost"
    write_solved(
        path,
        division.case,
        in_service(grid),
        solution,
        multipliers,
        limits,
        result.objective or 0.0,
        own_costs,
    )
