"""The check is given PYPOWER's solution, so that neither it nor its answer comes from our model."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, runopf

from tieline.formats.sources import load_case
from tieline.models.grid.convert import to_grid
from tieline.models.opf.capacity import certain_shortfall
from tieline.models.opf.check import violation
from tieline.models.opf.solution import Solution


@pytest.fixture(scope="module")
def solved():
    case = case30()
    case["branch"][10, 8:10] = 0.97, 2.0  # a tap and a phase shift
    done = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert done["success"]
    bus, gen = done["bus"], done["gen"]
    columns = bus[:, 7], np.radians(bus[:, 8]), gen[:, 1] / 100, gen[:, 2] / 100
    return to_grid(load_case(case)), Solution(
        *columns, done["branch"][:, 13:17].T / 100, np.zeros((4, 0)), np.zeros((2, len(bus)))
    )


def test_another_tools_optimum_passes(solved):
    assert violation(*solved) < 1e-5


@pytest.mark.parametrize("field", ["vm", "va", "pg", "qg"])
@pytest.mark.parametrize("error", [1e-3, np.nan])
def test_one_wrong_value_fails(solved, field, error):
    grid, solution = solved
    values = getattr(solution, field).copy()
    values[3] += error
    assert violation(grid, replace(solution, **{field: values})) > 9e-4


def test_turning_every_angle_moves_the_reference(solved):
    grid, solution = solved
    assert violation(grid, replace(solution, va=solution.va + 0.01)) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("table", "limit", "value"),
    [
        ("buses", "vmax", lambda s: s.vm - 0.01),
        ("buses", "vmin", lambda s: s.vm + 0.01),
        ("generators", "pmax", lambda s: s.pg - 0.01),
        ("generators", "pmin", lambda s: s.pg + 0.01),
        ("generators", "qmax", lambda s: s.qg - 0.01),
        ("generators", "qmin", lambda s: s.qg + 0.01),
        ("branches", "rate", lambda s: np.hypot(*s.branches[:2]).clip(np.hypot(*s.branches[2:])) - 0.01),
    ],
)
def test_every_limit_counts(solved, table, limit, value):
    grid, solution = solved
    tighter = replace(grid, **{table: replace(getattr(grid, table), **{limit: value(solution)})})
    assert violation(tighter, solution) == pytest.approx(0.01, abs=1e-5)


def test_angle_limits_count(solved):
    grid, solution = solved
    difference = solution.va[grid.branches.from_bus - 1] - solution.va[grid.branches.to_bus - 1]
    tighter = replace(grid, branches=replace(grid.branches, angle_max=difference - 0.01))
    assert violation(tighter, solution) == pytest.approx(0.01)


def test_load_above_capacity_is_certain_unless_a_branch_could_make_power(solved):
    grid, _ = solved
    heavy = grid.with_loads(2 * grid.buses.pd, grid.buses.qd)
    assert certain_shortfall(grid) == []
    [shortfall] = certain_shortfall(heavy)
    assert (shortfall.load_mw, shortfall.capacity_mw) == pytest.approx((2 * 189.2, 335))
    assert certain_shortfall(replace(heavy, branches=replace(grid.branches, r=-grid.branches.r))) == []
