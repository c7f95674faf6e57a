"""Devices move within their ranges. The known costs are those of ../shared/actions/README.md."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import tieline
from tieline.formats.sources import load_case

pytestmark = pytest.mark.filterwarnings("ignore")

HEADER = "kind,element,min,max,when,cost\n"
CASE30_TAPS = "".join(f"tap,{row},0.9,1.1\n" for row in (11, 12, 15, 36))
CASE30_MIXED = "shift,1,-6,6\ntap,11,0.9,1.1\nshunt,10,0,30\n"
CASE24 = "shift,7,-9,9\nshift,23,-9,9\nshunt,6,-100,0\n"
BOTH_WAYS = pytest.mark.parametrize("method", ["newton", "central"])


@pytest.fixture
def controls(file):
    return lambda rows: file(HEADER + rows)


def every_transformer(name):
    rows = np.flatnonzero(~np.isin(load_case(name).branch[:, 8], (0, 1))) + 1
    return "".join(f"tap,{row},0.9,1.1\n" for row in rows)


@BOTH_WAYS
@pytest.mark.parametrize(
    ("case", "rows", "cost"),
    [
        ("case30_ieee", CASE30_TAPS, 8186.56),
        ("case30_ieee", CASE30_MIXED, 7061.57),
        ("case24_ieee_rts__api", CASE24, 155515.8),
        ("case118_ieee__api", None, 243449.1),
        ("case300_ieee", None, 548900.2),
    ],
    ids=["taps", "mixed", "case24", "case118", "case300"],
)
def test_known_costs(controls, case, rows, cost, method):
    result = tieline.solve(case, controls=controls(rows or every_transformer(case)), method=method)
    assert result.converged, result.message
    assert result.objective == pytest.approx(cost, rel=2e-5)
    assert result.actions


@BOTH_WAYS
@pytest.mark.parametrize(
    ("words", "formulation", "cost"),
    [
        (None, "ac", 5820.1),
        ("taps,shifters", "ac", 5738.6),
        (["shifters"], "ac", 5755.3),
        ("all", "dc", 5639.0),
    ],
)
def test_the_words_free_powermodels_ranges(shared, words, formulation, cost, method):
    case = shared("actions") / "grids" / "case3_oltc_pst.m"
    result = tieline.solve(case, regions=3, controls=words, formulation=formulation, method=method)
    assert result.converged
    assert result.objective == pytest.approx(cost, abs=1)


@pytest.fixture
def cut_through_the_devices(file):
    """In case30, branches 1 and 11 are then ties, one owned by each region."""
    west = {1, 3, 4, 9, 11, 12, 13, 14, 15, 16, 18, 23}
    return file(
        "bus,region\n" + "".join(f"{bus},{'west' if bus in west else 'east'}\n" for bus in range(1, 31))
    )


@pytest.mark.parametrize(
    "method",
    ["newton", "admm", {"name": "admm", "coupling": "overlap"}, "two-level", "atc", "app"],
    ids=str,
)
def test_every_method_moves_the_controls_of_ties(controls, cut_through_the_devices, method):
    result = tieline.solve(
        "case30_ieee", regions=cut_through_the_devices, controls=controls(CASE30_MIXED), method=method
    )
    assert result.converged, result.message
    assert result.objective == pytest.approx(7061.57, rel=2e-4)
    owners = {(action.kind, action.element): action.region for action in result.actions}
    assert owners == {("shift", 1): "west", ("tap", 11): "east", ("shunt", 10): "east"}


@pytest.mark.slow
def test_the_solved_case_has_the_settings_and_so_the_same_cost_with_nothing_free(controls, tmp_path):
    out = tmp_path / "run"
    command = [sys.executable, "-m", "tieline", "solve", "case30_ieee", "--out", out]
    shown = subprocess.run([*command, "--controls", controls(CASE30_MIXED)], capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    assert "preventive" in shown.stdout
    with (out / "actions.csv").open() as table:
        after = {row["kind"]: float(row["after"]) for row in csv.DictReader(table)}
    solved = load_case(out / "solved.m")
    assert [solved.branch[10, 8], solved.branch[0, 9], solved.bus[9, 5]] == pytest.approx(
        [after["tap"], after["shift"], after["shunt"]]
    )
    assert tieline.solve(out / "solved.m", method="central").objective == pytest.approx(7061.57, rel=1e-4)
    assert [row.before for row in tieline.Result.load(out).actions] == pytest.approx([0.978, 0, 19])
    subprocess.run([sys.executable, "-m", "tieline", "report", out], check=True, capture_output=True)
    assert "Actions" in (out / "report.html").read_text()


@BOTH_WAYS
def test_a_move_is_paid_for_and_a_dear_one_is_not_made(controls, cut_through_the_devices, method):
    def solved(price):
        listed = controls(f"shift,1,-6,6,,{price}\n")
        return tieline.solve("case30_ieee", regions=cut_through_the_devices, controls=listed, method=method)

    cheap, dear = solved(20), solved(5000)
    ((action,), units) = cheap.actions, load_case("case30_ieee").gencost
    assert action.cost == pytest.approx(20 * abs(action.after))
    fuel = sum(np.polyval(units[unit.row - 1, 4:7], unit.pg_mw) for unit in cheap.generators)
    assert cheap.objective == pytest.approx(fuel + action.cost)
    assert dear.converged
    assert dear.actions == []
    assert dear.objective == pytest.approx(8208.52, rel=2e-5)


# Two circuits take the cheap unit's power to the load. The third, with the shifter, is weak.
PARALLEL = """\
function mpc = parallel
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 150 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 99 -99 1 100 1 200 0];
mpc.branch = [
 1 2 0 0.1 0 100 0 0 0 0 1 -60 60;
 1 2 0 0.1 0 100 0 0 0 0 1 -60 60;
 1 2 0 0.1 0 50 0 0 0 0 1 -60 60;
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""
# After the outage of a circuit the weak one may take 50 MW. All 150 then need 0.05 rad of shift.
NEEDED = np.degrees(0.05)


@pytest.mark.parametrize("method", ["newton", "admm", "central"])
@pytest.mark.parametrize(
    ("when", "cost", "contingency"),
    [("preventive", 1500 + 7 * NEEDED, None), ("curative", 1500 + 7 * NEEDED, "first"), (None, 2500, None)],
)
def test_an_action_before_or_after_an_outage_as_worked_by_hand(
    file, controls, when, cost, contingency, method
):
    result = tieline.solve(
        file(PARALLEL, "parallel.m"),
        formulation="dc",
        method=method,
        response=0,
        contingencies=file("contingency,branch\nfirst,1\n"),
        controls=when and controls(f"shift,3,-10,10,{when},7\n"),
    )
    assert result.converged, result.message
    assert result.objective == pytest.approx(cost, rel=2e-4)
    assert [(row.contingency, row.after) for row in result.actions] == [
        (contingency, pytest.approx(NEEDED, rel=1e-2))
    ] * bool(when)


@pytest.mark.parametrize("when", ["preventive", "curative", "both"])
def test_by_region_as_undivided_with_a_horizon_and_outages(in_process, file, controls, hourly, when):
    keys = {
        "controls": controls(f"shift,1,-6,6,{when},3\ntap,11,0.9,1.1,{when}\nshunt,10,0,30,{when},0.1\n"),
        "contingencies": file("contingency,branch\nnear,3\nfar,27\nitself,11\n"),
        "loads": hourly(0.8, 0.9),
    } | {"horizon": "all", "ramp": 0.3, "imbalance_price": 1000}
    by_region, undivided = (
        list(in_process("case30_ieee", method=m, **keys).solve()) for m in ("newton", "central")
    )
    assert [step.status for step in by_region + undivided] == ["converged"] * 4
    assert sum(step.objective for step in by_region) == pytest.approx(
        sum(step.objective for step in undivided), rel=1e-4
    )


def test_a_setting_outside_its_range_or_short_of_the_optimum_is_not_converged(
    in_process, controls, monkeypatch
):
    from tieline.models.opf.components import controls as component

    true = component._range
    for factor, fault in ((2.0, "violation"), (0.5, "optimality")):
        monkeypatch.setattr(component, "_range", lambda *a, f=factor: tuple(f * end for end in true(*a)))
        (result,) = in_process("case30_ieee", controls=controls("shift,1,-2,2\n"), max_rounds=40).solve()
        assert not result.converged
        assert getattr(result, fault) > 1e-3


def test_neighbours_must_agree_on_the_controls_of_a_tie(
    controls, cut_through_the_devices, tmp_path, converse
):
    from tieline.agents.agent import Agent
    from tieline.agents.folder import RegionFolder
    from tieline.coordinator.roster import join
    from tieline.scenarios.bundle import read_region_bundle

    tieline.split(
        "case30_ieee", out=tmp_path / "s", regions=cut_through_the_devices, controls=controls(CASE30_MIXED)
    )
    folders = {name: tmp_path / "s" / "regions" / name for name in ("east", "west")}
    assert "shunt" not in (folders["west"] / "controls.csv").read_text()
    (folders["west"] / "controls.csv").write_text(HEADER + "shift,1,-6,6\ntap,11,0.9,1.2\n")
    agents = {name: Agent.of(read_region_bundle(at), RegionFolder(at, at)) for name, at in folders.items()}
    with pytest.raises(tieline.InputError, match="tie 6-9 different parameters or controls"):
        converse(join(tuple(folders)), agents)


def test_what_a_formulation_cannot_move_is_refused_or_named(controls):
    with pytest.raises(tieline.InputError, match="soc cannot model a tap or a shift or a shunt"):
        tieline.solve("case30_ieee", controls=controls(CASE30_MIXED), formulation="soc")
    result = tieline.solve("case30_ieee", controls=controls(CASE30_MIXED), formulation="dc")
    assert [action.kind for action in result.actions] == ["shift"]
    assert "controls: taps, shunts do not move, since dc has no reactive power" in result.warnings


def test_inspect_counts_them(controls):
    command = [sys.executable, "-m", "tieline", "inspect", "case30_ieee", "--json", "--controls"]
    assert json.loads(subprocess.check_output([*command, controls(CASE30_MIXED)]))["controls"] == 3


# The line from the cheap unit takes 100 MW, and a DC line beside it is held at 20 MW, of which it loses 2%.
BESIDE = (
    PARALLEL + "mpc.branch = mpc.branch(1, :);\nmpc.dcline = [1 2 1 20 0 0 0 1 1 20 20 -9 9 -9 9 0 0.02];\n"
)


@pytest.mark.parametrize(
    "method", ["newton", "central", "admm", {"name": "admm", "coupling": "overlap"}], ids=str
)
@pytest.mark.parametrize(("price", "sent"), [(0, 40), (5, 40), (25, 20)])
def test_an_hvdc_tie_moves_while_that_pays(file, controls, method, price, sent):
    listed = controls(f"hvdc,1,0,40,,{price}\n")
    result = tieline.solve(file(BESIDE, "beside.m"), formulation="dc", method=method, controls=listed)
    assert result.converged, result.message
    assert result.objective == pytest.approx(
        10 * (100 + sent) + 30 * (50 - 0.98 * sent) + price * (sent - 20), rel=2e-4
    )
    assert result.dclines[0].pf_mw == pytest.approx(sent, abs=0.05)
    if method in ("newton", "central"):
        assert [(row.kind, row.before) for row in result.actions] == [("hvdc", 20)] * (sent > 20)


@pytest.mark.parametrize("formulation", ["ac", "soc"])
def test_an_hvdc_control_is_as_good_as_a_free_line_and_the_solved_case_holds_it(
    file, controls, tmp_path, formulation
):
    free = tieline.solve(file(BESIDE + "mpc.dcline(10:11) = [0 40];", "free.m"), formulation=formulation)
    listed, out = controls("hvdc,1,0,40\n"), tmp_path / "run"
    moved = tieline.solve(file(BESIDE, "beside.m"), formulation=formulation, controls=listed, out=out)
    assert moved.objective == pytest.approx(free.objective, rel=1e-4)
    assert load_case(out / "solved.m").dcline[0, [3, 9, 10]] == pytest.approx([40] * 3, abs=0.01)


@BOTH_WAYS
@pytest.mark.parametrize("when", ["preventive", "curative"])
def test_an_hvdc_link_makes_up_for_a_circuit_and_its_own_outage_is_survived(file, controls, when, method):
    """With one circuit left it must bring 50 MW, which is 40 more than its schedule."""
    text = (
        PARALLEL + "mpc.branch = mpc.branch(1:2, :);\nmpc.dcline = [1 2 1 10 0 0 0 1 1 10 10 0 0 0 0 0 0];\n"
    )
    result = tieline.solve(
        file(text, "two.m"),
        formulation="dc",
        method=method,
        response=0,
        contingencies=file("contingency,branch,dcline\ncircuit,1,\nlink,,1\n"),
        controls=controls(f"hvdc,1,0,90,{when},1\n"),
    )
    assert result.objective == pytest.approx(1500 + 40, rel=2e-4)
    assert [(row.contingency, row.after) for row in result.actions] == [
        ("circuit" if when == "curative" else None, pytest.approx(50, abs=0.1))
    ]
