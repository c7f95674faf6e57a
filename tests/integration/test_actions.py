"""The cheapest actions are found. The known answers are those of ../shared/actions/README.md."""

import csv
import json
import runpy
from pathlib import Path

import pytest

import tieline

pytestmark = pytest.mark.filterwarnings("ignore")

BOTH_WAYS = pytest.mark.parametrize("method", ["newton", "central"])
STEPS_WITHIN = 5e-4  # of the cost of the best positions

# The cheap unit sends 150 MW over two equal circuits with no resistance. A third one is open.
CIRCUITS = """\
function mpc = circuits
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 160 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 150 0 99 -99 1 100 1 200 0; 2 10 0 99 -99 1 100 1 200 0];
mpc.branch = [
 1 2 0 0.1 0 100 0 120 0 0 1 -60 60;
 1 2 0 0.1 0 100 0 120 0 0 1 -60 60;
 1 2 0 0.1 0 100 0 120 0 0 0 -60 60;
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.fixture
def circuits(file, in_process):
    """Solves the circuits with `dc`, where moving 1 MW to the dear unit costs 40 - 10."""

    def solve(when="preventive", controls=None, **keys):
        offers = file(f"generator,up_per_mwh,down_per_mwh,when\n1,99,-10,{when}\n2,40,-1,{when}\n")
        keys = {"objective": "actions", "generators": offers, "formulation": "dc"} | keys
        keys |= {"controls": file("kind,element,when,cost\n" + controls)} if controls else {}
        outages = file("contingency,branch\nfirst,1\n")
        running = in_process(file(CIRCUITS, "circuits.m"), regions="areas", contingencies=outages, **keys)
        return next(running.solve())

    return solve


def moves(result):
    return [(own.contingency, own.kind, own.element, round(own.after - own.before)) for own in result.actions]


@pytest.mark.parametrize("method", ["newton", "central", "admm"])
def test_with_no_curative_action_the_temporary_limit_holds(circuits, method):
    result = circuits(method=method)
    assert (result.status, result.secure) == ("converged", True), result.message
    assert moves(result) == [(None, "redispatch", 1, -30), (None, "redispatch", 2, 30)]
    assert result.objective == pytest.approx(30 * 30, rel=2e-3)


def test_a_warning_says_that_the_permanent_limit_is_not_held(file):
    case = file(CIRCUITS.replace("1 150 0", "1 110 0").replace("2 10 0 99", "2 50 0 99"), "circuits.m")
    with pytest.warns(tieline.TielineWarning, match="only the temporary limits are held.*: 2"):
        result = tieline.solve(case, "areas", objective="actions", contingencies="all")
    assert (result.secure, result.actions) == (True, [])


@BOTH_WAYS
def test_curative_actions_lead_from_the_temporary_limit_to_the_permanent_one(circuits, method):
    result = circuits("both", method=method)
    assert (result.status, result.secure) == ("converged", True), result.message
    (row,) = (own for own in result.loadings if (own.contingency, own.element) == ("first", 2))
    assert (row.before_percent, row.after_percent) == pytest.approx((150, 100), abs=0.1)
    assert sum(change for _, _, unit, change in moves(result) if unit == 2) == 50
    assert sum(change for outage, _, unit, change in moves(result) if unit == 2 and not outage) >= 30


@pytest.mark.parametrize(("price", "closed"), [(800, True), (1000, False)])
def test_a_switch_is_closed_only_if_that_is_cheaper(circuits, price, closed):
    result = circuits(controls=f"switch,3,preventive,{price}\n")
    assert (moves(result) == [(None, "switch", 3, 1)]) == closed
    assert result.objective == pytest.approx(min(price, 900), rel=2e-3)


def test_a_curative_switch_comes_too_late_for_the_temporary_limit(circuits):
    result = circuits(controls="switch,3,curative,1\n")
    assert sorted(moves(result), key=str) == [
        ("first", "switch", 3, 1),
        (None, "redispatch", 1, -30),
        (None, "redispatch", 2, 30),
    ]


def test_what_nothing_mends_is_not_called_secure(circuits):
    result = circuits("curative")
    assert (result.status, result.secure) == ("infeasible", False)
    assert [(own.contingency, own.element, own.temporary) for own in result.violations] == [
        ("first", 2, True)
    ]


def test_load_is_shed_at_its_price_and_that_is_an_action(circuits, file):
    offers = file("generator,up_per_mwh,down_per_mwh\n1,,0\n")
    result = circuits(generators=offers, imbalance_price=1000)
    assert (None, "shedding", 2, -30) in moves(result)
    assert result.objective == pytest.approx(30_000, rel=2e-3)


@BOTH_WAYS
def test_the_margin_is_the_room_that_the_worst_flow_has(circuits, method):
    """The dear unit can carry the whole load, and then the circuits have their permanent limit to spare."""
    result = circuits(objective="margin", method=method)
    assert (result.status, result.secure) == ("converged", True), result.message
    assert result.objective == pytest.approx(-100, abs=0.1)


def test_each_step_of_a_series_is_mended_from_its_own_schedule(in_process, file):
    offers = file(
        "time,generator,p_mw,up_per_mwh,down_per_mwh\n"
        + "".join(
            f"2026-01-05 0{hour}:00,1,{mw},99,-10\n2026-01-05 0{hour}:00,2,{160 - mw},40,-1\n"
            for hour, mw in enumerate((150, 110, 130))
        )
    )
    keys = {"objective": "actions", "formulation": "dc", "contingencies": "all", "regions": "areas"}
    results = in_process(file(CIRCUITS, "circuits.m"), generators=offers, **keys).solve()
    assert [own.objective for own in results] == pytest.approx([900, 0, 300], abs=1)


@BOTH_WAYS
@pytest.mark.slow
def test_redispatch_by_offers_has_the_known_cost(shared, in_process, method):
    offers = shared("actions") / "grids" / "case118_ieee-offers.csv"
    running = in_process(
        "case118_ieee", objective="actions", voltages="free", generators=offers, method=method
    )
    result = next(running.solve())
    assert (result.status, result.objective) == ("converged", pytest.approx(1731.72, rel=2e-4))


@pytest.mark.parametrize(
    ("case", "best", "continuous"),
    [
        ("case30_ieee", 7062.68, 7061.57),
        pytest.param("case24_ieee_rts__api", 156_788.1, 155_515.8, marks=pytest.mark.slow),
    ],
)
def test_stepped_controls_come_near_the_best_positions(shared, in_process, case, best, continuous):
    path = shared("actions") / "grids" / f"{case}-steps.csv"
    result = next(in_process(case, controls=path).solve())
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=STEPS_WITHIN))
    assert result.relaxed_objective == pytest.approx(continuous, rel=1e-4)
    steps = {(row["kind"], int(row["element"])): row for row in csv.DictReader(path.read_text().splitlines())}
    assert result.actions
    for own in result.actions:
        row = steps[own.kind, own.element]
        assert (place := (own.after - float(row["min"])) / float(row["step"])) == pytest.approx(round(place))


def test_switching_has_the_known_cost(shared, in_process, file):
    switches = file("kind,element\nswitch,switch 1\nswitch,switch 2\n")
    result = next(
        in_process(shared("actions") / "grids" / "case5_sw.m", controls=switches, regions=2).solve()
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(15_053.6, abs=1))


@pytest.mark.slow
def test_the_margins_of_openrao_are_reached(shared):
    """One scenario in four is run. The benchmark has them all."""
    folder = shared("actions") / "openrao"
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "openrao.py"))
    for row in list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))[::4]:
        files = folder / row["network"], folder / row["crac"]
        scenario = benchmark["REFEREE"]["Scenario"](*files, row["formulation"] == "dc")
        margin, _, remark = benchmark["our_margin"](*files, row["formulation"], scenario)
        assert not remark and benchmark["outcome"](margin, float(row["margin"])) != "missed", row


@pytest.mark.slow
def test_each_operator_learns_its_own_actions_and_the_coordinator_none(deployed, tmp_path):
    result = json.loads(deployed(tmp_path, "three-areas").stdout)
    parts = {path.parent.name: json.loads(path.read_text()) for path in tmp_path.rglob("solution.json")}
    assert (result["status"], result["secure"], result["actions"]) == ("converged", True, [])
    assert result["objective"] == pytest.approx(
        tieline.solve("three-areas", method="central").objective, 1e-3
    )
    acted = {name: set(part["actions"]["element"]) for name, part in parts.items()}
    assert "Coldwater PST" in acted["North"] and "Oakridge-Pinewood" in acted["South"]
    stored = b"".join(path.read_bytes() for path in (tmp_path / "coordinator").rglob("*") if path.is_file())
    assert b"North" in stored
    for secret in set().union(*acted.values()):
        assert secret.encode() not in stored


@pytest.mark.slow
def test_the_workers_of_a_cluster_know_the_switches(file, hourly):
    distributed = pytest.importorskip("distributed")
    keys = {"objective": "actions", "formulation": "dc", "loads": hourly(1, 1)}
    keys["controls"] = file("kind,element,cost\nswitch,3,800\n")
    keys["contingencies"] = file("contingency,branch\nfirst,1\n")
    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
        tieline.launch(
            file(CIRCUITS, "circuits.m"), "areas", scheduler=cluster.scheduler_address, **keys
        ) as grid,
    ):
        assert [moves(result) for _, result in grid.solve_series()] == [[(None, "switch", 3, 1)]] * 2
