"""The check of optimality is given PYPOWER's optima and multipliers, and solves that stop too soon."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, runopf

from tieline.coordinator.solve import loaded as solving
from tieline.formats import pglib
from tieline.formats.sources import load_case
from tieline.models.consensus.methods import METHODS
from tieline.models.grid.cases.convert import to_grid
from tieline.models.opf.solution import OWN_MULTIPLIERS, Multipliers, Solution
from tieline.models.opf.verify.optimality import gap


def optimum(case):
    done = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert done["success"]
    bus, gen, branch = done["bus"], done["gen"], done["branch"]
    columns = bus[:, 7], np.radians(bus[:, 8]), gen[:, 1] / 100, gen[:, 2] / 100, branch[:, 13:17].T / 100
    own = np.zeros((OWN_MULTIPLIERS, len(branch)))
    multipliers = Multipliers(100 * bus[:, 13:15].T, np.zeros(0), 100 * branch[:, 17:19].T, own)
    return done["f"], Solution(*columns, np.zeros((4, 0)), np.zeros((2, len(bus)))), multipliers


def shifted():
    case = case30()
    case["branch"][10, 8:10] = 0.97, 2.0
    return case


def test_another_tools_optimum_passes():
    cost, solution, multipliers = optimum(shifted())
    found = gap(to_grid(load_case(shifted())), solution, multipliers)
    assert found.saving + abs(found.priced_residual) < 1e-4 * cost


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("gen", 0, 8, 34),
        ("gen", 1, 9, 68),
        ("gen", 3, 3, 20),
        ("branch", 0, 5, 14),
        ("bus", slice(None), 11, 1.02),
    ],
)
def test_a_feasible_point_that_is_too_dear_is_seen_to_be(table, row, column, value):
    """It is the optimum under one tighter limit, with that problem's prices."""
    tighter = shifted()
    tighter[table][row, column] = value
    (best, *_), (cost, solution, multipliers) = optimum(shifted()), optimum(tighter)
    assert cost > best * (1 + 2e-4)
    assert gap(to_grid(load_case(shifted())), solution, multipliers).saving > (cost - best) / 2


@pytest.mark.parametrize(
    ("cost", "saved_per_mwh"), [([0, 1, 0], lambda price: price - 1), ([-1, 9, 0], lambda _: 0)]
)
def test_an_idle_unit_counts_for_what_it_could_save_locally(cost, saved_per_mwh):
    """Bus 6 has no load. The concave cost falls below the price, but only beyond a rise."""
    case, (_, solution, multipliers) = shifted(), optimum(shifted())
    unit = np.zeros(case["gen"].shape[1])
    unit[[0, 5, 6, 7, 8]] = 6, 1, 100, 1, 10
    case |= {
        "gen": np.vstack([case["gen"], unit]),
        "gencost": np.vstack([case["gencost"], [2, 0, 0, 3, *cost]]),
    }
    idle = replace(solution, pg=np.append(solution.pg, 0), qg=np.append(solution.qg, 0))
    saving = gap(to_grid(load_case(case)), idle, multipliers).saving
    assert saving == pytest.approx(10 * saved_per_mwh(multipliers.prices[0, 5] / 100), abs=0.06)


@pytest.mark.parametrize(("ends", "useful"), [((1, 8), True), ((8, 1), False)])
def test_an_idle_dc_line_counts_only_if_it_leads_to_the_dearer_bus(ends, useful):
    _, solution, multipliers = optimum(shifted())
    line = np.array([[*ends, 1, 0, 0, 0, 0, 1, 1, 0, 2, 0, 0, 0, 0, 0, 0]], dtype=float)
    grid, idle = to_grid(load_case(shifted() | {"dcline": line})), replace(solution, dclines=np.zeros((4, 1)))
    worth = 0.02 * (multipliers.prices[0, 7] - multipliers.prices[0, 0])
    assert worth > 1
    assert gap(grid, idle, multipliers).saving == pytest.approx(worth * useful, abs=0.06)


def test_power_from_nowhere_counts_at_its_price():
    _, solution, multipliers = optimum(shifted())
    grid = to_grid(load_case(shifted()))
    more = replace(grid, buses=replace(grid.buses, pd=grid.buses.pd + 0.01 * (grid.buses.number == 8)))
    assert gap(more, solution, multipliers).priced_residual == pytest.approx(
        0.01 * multipliers.prices[0, 7], rel=1e-2
    )


@pytest.mark.parametrize(("formulation", "barrier"), [("ac", 1e-3), ("dc", 2e-3), ("soc", 2e-4)])
def test_a_solve_that_is_stopped_early_at_a_feasible_point_is_not_converged(
    solver_of, monkeypatch, formulation, barrier
):
    """The regions keep a barrier that makes the point about 0.1% too dear. The method is not told."""
    solve, newton = solver_of(load_case("case118_ieee"), 4), METHODS["newton"]
    best = solve(formulation=formulation).objective

    def respond(subproblem, query):
        return newton.respond(subproblem, replace(query, barrier=max(query.barrier, barrier)))

    def coordinate(*arguments):
        rounds, response = newton.coordinate(*arguments), None
        while True:
            said = rounds.send(response)
            response = yield replace(said, settled=True) if hasattr(said, "settled") else said

    monkeypatch.setitem(
        METHODS,
        "newton",
        replace(newton, respond=lambda *a: _without_drift(respond(*a)), coordinate=coordinate),
    )
    outcome = solve(formulation=formulation, max_rounds=40)
    assert outcome.violation < 1e-4
    assert 5e-4 < outcome.objective / best - 1 < 3e-3
    assert outcome.status == "round_limit" and "optimal only to" in outcome.message
    assert outcome.optimality > 5e-4


def _without_drift(report):
    return report if report.drift is None else replace(report, drift=0 * report.drift)


@pytest.mark.parametrize(("regions", "method"), [(3, "newton"), (3, "admm"), (1, "central")])
@pytest.mark.parametrize("factor", [1e6, 1e-4])
def test_a_cost_scale_that_proves_wrong_is_revised(solver_of, monkeypatch, regions, method, factor):
    watch = solving.ScaleWatch
    monkeypatch.setattr(solving, "ScaleWatch", lambda scale, highest: watch(factor * scale, highest))
    outcome = solver_of(load_case("case30_ieee"), regions)(method=method)
    assert outcome.status == "converged"
    assert outcome.objective == pytest.approx(pglib.baseline("case30_ieee").ac_cost, rel=1e-4)
