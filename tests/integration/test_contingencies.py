import copy
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import tieline
from tieline.cli.replay import replay
from tieline.errors import InputError, TielineError
from tieline.formats.sources import load_case
from tieline.local.results.stitch import stitched_states
from tieline.local.results.undivided import UndividedProblem
from tieline.models.opf.solution import Solution
from tieline.protocol.envelope import Envelope
from tieline.protocol.log import LOG_NAME, read_log
from tieline.report import write_report

LISTED = """contingency,branch,generator
a line,4,
<b>both ends</b>,5,
<b>both ends</b>,20,
a unit,,2
an island,14,
"""
ELASTIC = {"imbalance_price": 500, "response": 0.05}


def states_of(running, job=None):
    problem = UndividedProblem(running.division, running.division.conditions, job or running.job)
    return problem, *stitched_states(problem, running.bundles)


@pytest.mark.slow
def test_branches_ties_units_and_islands_fail_singly_and_together(file, tmp_path, in_process):
    out, listed = tmp_path / "run", file(LISTED)
    result = tieline.solve("case14_ieee", 3, contingencies=listed, out=out, **ELASTIC)
    (undivided,) = in_process("case14_ieee", method="central", contingencies=listed, **ELASTIC).solve()
    assert (result.status, result.objective) == ("converged", pytest.approx(undivided.objective, rel=2e-4))
    assert result.objective - result.cost_of_security == pytest.approx(2178.1, rel=2e-4)
    rows = {row.contingency: row for row in result.contingencies}
    assert [name for name, row in rows.items() if row.splits_island] == ["an island"]
    assert rows.keys() == {"a line", "<b>both ends</b>", "a unit", "an island"}
    assert {name for name, row in rows.items() if row.binding} == {
        row.contingency for row in undivided.contingencies if row.binding
    }
    replay(out, verify=True)
    page = write_report(out).read_text()
    assert ("Cost of security" in page, "&lt;b&gt;both ends" in page, "<b>both" in page) == (
        True,
        True,
        False,
    )
    sent = [
        r.content.body
        for log in out.rglob(LOG_NAME)
        for r in read_log(log)
        if isinstance(r.content, Envelope)
    ]
    assert not any(name in repr(sent) for name in rows)


def test_a_power_flow_confirms_each_state_that_screening_found(in_process):
    running = in_process("case30_ieee", regions=3, contingencies="all", imbalance_price=1000, scale=0.6)
    (result,) = running.solve()
    problem, solved, screened = states_of(running)
    assert result.converged
    assert (len(solved) - 1 + len(screened), len(screened) > 20) == (38, True)
    case = load_case("case30_ieee")
    for (_, number), values in screened.items():
        found = Solution.of(values)
        bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
        bus[:, 2:4] *= 0.6
        gen[:, 1], gen[:, 5] = 100 * found.pg, found.vm[gen[:, 0].astype(int) - 1]
        branch[problem.outages[number].branches[0] - 1, 10] = 0
        tables = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
        flow, success = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
        assert success
        assert flow["bus"][:, 7] == pytest.approx(found.vm, abs=1e-4)
        assert (np.hypot(*flow["branch"][:, 13:15].T) <= branch[:, 7] + 0.05).all()
        assert (
            np.abs(flow["gen"][:, 1] - [u.pg_mw for u in result.generators]) <= 0.1 * gen[:, 8] + 0.05
        ).all()


@pytest.mark.parametrize("method", ["newton", "central"])
def test_an_outage_that_no_dispatch_survives_is_named_and_its_price_shows_by_how_much(
    in_process, file, method
):
    keys = {
        "regions": 2,
        "method": method,
        "contingencies": file("contingency,branch\nmild,7\ncut off,17\ncut off,20\n"),
    }
    (result,) = in_process("case14_ieee", **keys).solve()
    assert (result.status, result.objective) == ("infeasible", None)
    assert "outage 'cut off' (14.90 MW, 5.00 MVAr)" in result.message
    assert "mild" not in result.message
    (priced,) = in_process("case14_ieee", imbalance_price=100, **keys).solve()
    lacks = {row.contingency: row.imbalance_mw for row in priced.contingencies}
    assert lacks == pytest.approx({"mild": 0, "cut off": 14.9}, abs=0.01)
    assert priced.cost_of_security == pytest.approx(100 * (14.9 + 5), rel=1e-3)


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
def test_a_dc_tie_can_fail(in_process, file, triangle_text):
    link = "mpc.dcline = [10 30 1 0 0 0 0 1 1 0 50 -10 10 -10 10 0 0];\nmpc.branch(3, 6:8) = 25;\n"
    case, listed = file(triangle_text + link, "grid.m"), file("contingency,dcline\nlink,1\n")
    results = [
        next(in_process(case, regions="areas", method=method, contingencies=listed, **ELASTIC).solve())
        for method in ("newton", "central")
    ]
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-4)
    assert (results[0].contingencies[0].binding, results[0].cost_of_security > 1) == (True, True)


def test_the_check_notices_a_nudge_to_any_step_ramp_store_or_outage(in_process, with_store, hourly, file):
    keys = {
        "loads": hourly(0.6, 0.8),
        "horizon": "all",
        "ramp": 0.1,
        "contingencies": file("contingency,branch\na,7\nb,1\n"),
    }
    running = in_process(with_store, regions=2, imbalance_price=500, **keys)
    results = list(running.solve())
    job = running.job.model_copy(
        update={"step": 0, "window": running.job.window.model_copy(update={"hours": (1, 1)})}
    )
    problem, solved, screened = states_of(running, job)
    cost = sum(result.objective for result in results)
    assert max(problem.check(solved, screened, cost)) <= 1e-4
    (in_play, *_), (proved, *_) = [key for key in solved if key[1] >= 0], screened

    def nudged(key, column):
        changed = copy.deepcopy(solved)
        column(changed[key])[0] += 1e-3
        return problem.check(changed, screened, cost)[0]

    assert nudged((1, -1), lambda state: state["va"][3:]) > 5e-4
    assert nudged(in_play, lambda state: state["vm"][3:]) > 5e-4
    for column in ("energy", "charge", "discharge"):
        assert nudged((0, -1), lambda state, name=column: state[name]) > 5e-4
    assert (
        problem.check(
            solved, screened | {proved: {name: 1.001 * x for name, x in screened[proved].items()}}, cost
        )[0]
        > 5e-4
    )
    for tighter in ({"ramp": 0.099}, {"response": 0.099}):
        other = job.model_copy(update={"settings": job.settings.model_copy(update=tighter)})
        assert replace(problem, job=other).check(solved, screened, cost)[0] > 5e-4
    links, store = problem.division.linking, Solution.of(solved[0, -1])
    p, q = store.pg[-1], store.qg[-1]
    for limits in (
        {"qmin": 0.01 - q, "qmax": 1},
        {"qmin": -1, "qmax": -0.01 - abs(q)},
        {"rating": np.hypot(p, q) - 0.01},
        {"charge": -p - 0.01},
    ):
        stores = replace(links.stores, **{name: np.array([limit]) for name, limit in limits.items()})
        other = replace(problem, division=replace(problem.division, linking=replace(links, stores=stores)))
        assert other.check(solved, screened, cost)[0] > 9e-3, limits
    looser = job.model_copy(
        update={"settings": job.settings.model_copy(update={"ramp": 0.2, "response": 0.2})}
    )
    violation, optimality = replace(problem, job=looser).check(solved, screened, cost)
    assert (violation <= 1e-4, optimality > 1e-3) == (True, True)
    with pytest.raises(TielineError, match="unchecked"):
        problem.require_every_outage(solved.keys() | screened.keys() - {proved})


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("contingency,branch\na,21\n", "line 2: there is no branch 21"),
        ("contingency,generator\na,1\nb,G7\n", "line 3: there is no generator 'G7'"),
        ("contingency,branch,generator\na,,\n", "line 2: 'a' needs a branch or a generator"),
        ("contingency,branch\n,3\n", "line 2: contingency is empty"),
        ("contingency,branch\na,3\nb,4\nTotal,7\n", "line 4: 'Total' looks like a row of totals"),
        ("contingency,branch\na,2.1E+01\n", "line 2: there is no branch 21"),
        ("contingency,bus\na,3\n", "has no column branch or generator or dcline"),
        ("contingency,branch\n", "no rows below the header"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(in_process, file, text, fault):
    with pytest.raises(InputError, match=fault):
        in_process("case14_ieee", contingencies=file(text))
