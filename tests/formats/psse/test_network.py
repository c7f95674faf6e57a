"""One small RAW file is changed record by record."""

from pathlib import Path

import numpy as np
import pytest

from tieline.errors import InputError
from tieline.formats.sources import load_case
from tieline.models.grid.cases.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore")

REDISPATCH = {"method": "central", "objective": "redispatch"}
RAW = """0, 100.0, 33, 0, 0, 60.0

A transformer and what lies behind it
10,'HIGH', 230.0,3, 4, 7, 1, 1.0, 0.0, 1.06, 0.94, 1.1, 0.9
20,'LOW',  115.0,1, 5, 8, 1, 1.0, 0.0, 1.08, 0.92, 1.1, 0.9
30,'THIRD', 13.8,1, 5, 8, 1, 1.0, 0.0, 1.10, 0.90, 1.1, 0.9
0 / bus
20,'1',1,5,8, 60.0, 20.0, 0,0,0,0, 1,1
0 / load
0 / fixed shunt
10,'1', 50.0, 0, 100, -100, 1.0, 0, 100, 0,1,0,0,1, 1, 100, 200, 0, 1,1.0
0 / generator
0 / branch
{transformer}
0 / transformer
4, 10, 0, 10, 'A'
5, 20, 0, 10, 'B'
0 / area
0\n0\n0\n0\n0\n0\n0\n0
{facts}0 / facts
20,1,0,1,1.05,0.95,0,100,'', 10.0, 3, 10.0
0 / switched shunt
0\n0
Q
"""


WINDING = "{},{},0, 175,0,0, 0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"


def two_windings(
    codes="1,1,1", magnetising="0.001,-0.004", impedance="0.005,0.08,100", high=1.05, low=1, kv=0
):
    head = f"10,20,0,'1',{codes},{magnetising},2,'T',1,1,1.0"
    return "\n".join([head, impedance, WINDING.format(high, kv), f"{low},0"])


def three_windings(status):
    head = f"10,20,30,'1',1,1,1,0,0,2,'T',{status},1,1.0"
    return "\n".join(
        [head, "0.005,0.08,100, 0.004,0.06,100, 0.006,0.1,100, 1,0", *[WINDING.format(1, 0)] * 3]
    )


def raw_file(folder, transformer, facts=""):
    (folder / "grid.raw").write_text(RAW.format(transformer=transformer, facts=facts))
    return folder / "grid.raw"


def test_a_raw_file_keeps_its_numbers_names_limits_and_held_shunts(tmp_path):
    case = load_case(raw_file(tmp_path, two_windings()))
    columns = [Bus.BUS_I, Bus.BUS_TYPE, Bus.BS, Bus.BUS_AREA, Bus.ZONE, Bus.VMAX, Bus.VMIN]
    np.testing.assert_allclose(
        case.bus[:, columns], [[10, 3, 0, 4, 7, 1.06, 0.94], [20, 1, 10, 5, 8, 1.08, 0.92]]
    )
    assert [case.names(table)[0] for table in ("bus", "gen", "branch")] == ["B10", "B10-G1", "T-10-20-1"]
    columns = [Branch.BR_R, Branch.BR_X, Branch.RATE_A, Branch.TAP]
    np.testing.assert_allclose(case.branch[0, columns], [0.005, 0.08, 175, 1.05])


@pytest.mark.parametrize(
    "coding",
    [
        {"codes": "2,1,1", "high": 241.5, "low": 115},
        {"codes": "3,1,1"},
        {"codes": "3,1,1", "high": 1.05, "kv": 230},
        {"codes": "1,2,1", "impedance": "0.01,0.16,200"},
        {"codes": "1,3,1", "impedance": f"2e6,{np.hypot(0.01, 0.16)},200"},
        {"codes": "1,1,2", "magnetising": f"1e5,{np.hypot(0.001, 0.004)}"},
    ],
    ids=str,
)
def test_every_coding_of_a_transformer_gives_the_same_branch(tmp_path, coding):
    plain, coded = (load_case(raw_file(tmp_path, two_windings(**how))) for how in ({}, coding))
    np.testing.assert_allclose(coded.branch, plain.branch, atol=1e-12)
    np.testing.assert_allclose(coded.extras["branch_shunt"], plain.extras["branch_shunt"], atol=1e-12)


def test_one_winding_of_three_can_be_out(solve_here, tmp_path):
    result = solve_here(raw_file(tmp_path, three_windings(status=3)), out=tmp_path / "out", **REDISPATCH)
    assert [branch.name[-9:] for branch in result.branches] == ["winding 1", "winding 2"]
    again = load_case(tmp_path / "out" / "solved.raw")
    assert again.gen[0, Gen.PG] == pytest.approx(result.generators[0].pg_mw, abs=1e-3)


def test_a_series_device_is_refused_by_its_line(tmp_path):
    with pytest.raises(InputError, match=r"line \d+: FACTS device F is a series FACTS device"):
        load_case(raw_file(tmp_path, two_windings(), facts="'F',10,20,1,0,0,1.0\n"))


def test_redispatch_is_the_sum_of_squared_moves(solve_here, tmp_path):
    result = solve_here(raw_file(tmp_path, two_windings()), **REDISPATCH)
    assert result.objective == pytest.approx((result.generators[0].pg_mw - 50) ** 2)
    assert 60 < result.generators[0].pg_mw < 61


def test_a_generators_file_must_price_every_unit_that_runs(solve_here, tmp_path):
    model, bids = raw_file(tmp_path, two_windings()), tmp_path / "bids.csv"
    bids.write_text("generator,cost_per_mwh\nB10-G1,25\n")
    result = solve_here(model, method="central", generators=bids)
    assert result.objective == pytest.approx(25 * result.generators[0].pg_mw)
    bids.write_text("generator,pmax_mw\nB10-G1,150\n")
    with pytest.raises(InputError, match="cost_per_mwh for B10-G1"):
        solve_here(model, method="central", generators=bids)


def test_an_impedance_follows_its_correction_table(tmp_path):
    path = raw_file(tmp_path, two_windings().replace(",33,0,", ",33,1,"))
    path.write_text(
        path.read_text().replace("0 / area\n0\n0\n", "0 / area\n0\n0\n1, 0.9,0.8, 1.0,1.0, 1.1,1.4\n")
    )
    assert load_case(path).branch[0, [Branch.BR_R, Branch.BR_X]] == pytest.approx([0.006, 0.096])


def test_set_points_and_steps_are_kept(tmp_path):
    case = load_case(
        raw_file(tmp_path, two_windings().replace("0,0,1.1,0.9,1.1,0.9,33", "1,20,1.1,0.9,1.1,0.9,5"))
    )
    tap, shunt = case.devices
    assert (tap.steps, shunt.steps) == (pytest.approx([0.9, 0.95, 1, 1.05, 1.1]), (0, 10, 20, 30))
    assert (case.gen[0, [Gen.PG, Gen.VG]].tolist(), case.names("bus", "title").tolist()) == (
        [50, 1],
        ["HIGH", "LOW"],
    )


def test_the_solved_file_is_the_user_s_own_with_conditions_controls_and_imbalance(solve_here, tmp_path, file):
    path = raw_file(tmp_path, two_windings().replace("0,0,1.1,0.9,1.1,0.9,33", "1,20,1.1,0.9,1.1,0.9,5"))
    loads = file("bus,pd_mw,qd_mvar\n10,7,1\n20,230,30\n")
    keys = {"objective": "losses", "controls": "all", "loads": loads, "imbalance_price": 100}
    result = solve_here(path, out=tmp_path / "out", method="central", **keys)
    again = load_case(tmp_path / "out" / "solved.raw")
    assert result.imbalance_mw > 1
    assert again.balance.worst_mva < 1e-3
    assert again.bus[:, Bus.PD] == pytest.approx(
        [bus.pd_mw - bus.imbalance_mw for bus in result.buses], abs=1e-4
    )
    assert [again.branch[0, Branch.TAP], again.bus[1, Bus.BS]] == pytest.approx(
        [row.after for row in result.actions if row.kind != "shedding"]
    )
    before, after = (set(own.read_text().splitlines()) for own in (path, tmp_path / "out" / "solved.raw"))
    assert len(before - after) == 7  # two buses, the load, the machine, the shunt, and the transformer's two


def test_a_state_that_fails_at_one_bus_is_warned_of_and_one_that_balances_is_not(solve_here, tmp_path):
    model = Path(__file__).parents[2] / "faults" / "models" / "v34.raw"
    solve_here(model, out=tmp_path, objective="losses", method="central")
    solved = tmp_path / "solved.raw"
    assert not any("saved state" in note for note in load_case(solved).notes)
    solved.write_text(solved.read_text().replace("1,1,1,70,20,", "1,1,1,82,25,"))
    case = load_case(solved)
    assert (case.balance.worst_bus, case.balance.worst_mva) == (4, pytest.approx(13, abs=0.01))
    assert any("saved state" in note and note.endswith(": 4") for note in case.notes)


@pytest.mark.parametrize(
    ("switches", "buses", "load"),
    [((1, 1), 4, 195), ((0, 1), 4, 160), ((1, 0), 5, 195)],
    ids=["closed", "the load's bay is open", "the coupler is open"],
)
def test_a_substation_s_switches_decide_what_is_one_bus(tmp_path, switches, buses, load):
    text = (Path(__file__).parents[2] / "faults" / "models" / "substation_status.raw").read_text()
    for old, new in (
        ("3,'2 ',0,1,1,35", "3,'2 ',1,1,1,35"),
        ("2,'BAY',3,1,1.0,0.0", "2,'BAY',3,1,1.0,0.0\n3,'OTHER BAR',3,1,1.0,0.0"),
        ("1,2,'1 ','CB',2,1,", "1,3,'1 ','COUPLER',2,{1},1\n1,2,'1 ','CB',2,{0},".format(*switches)),
        ("3,1,'B',2,", "3,3,'B',2,"),
    ):
        text = text.replace(old, new)
    (tmp_path / "yard.raw").write_text(text)
    case = load_case(tmp_path / "yard.raw")
    assert (len(case.bus), case.bus[:, Bus.PD].sum()) == (buses, load)
