"""The schedule of every format reaches the whole grid and each region's, and other jobs refuse it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tieline.errors import InputError
from tieline.formats.sources import load_case
from tieline.local.bundles import write_bundles
from tieline.local.inputs.division import divide
from tieline.models.grid.cases.case import Device
from tieline.scenarios.bundle import read_region_bundle, region_folder
from tieline.scenarios.catalog import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS = Path(__file__).parents[3] / "faults" / "models"


def divided(case, study=False, **keys):
    return divide(load_scenario("case", **keys), load_case(case), study=study)


@pytest.fixture
def apart(file):
    return file("bus,region\n10,a\n20,b\n30,b\n")


def read_back(division, folder):
    write_bundles(folder / "run", division, "run", "solve")
    names = division.partition.names
    return [read_region_bundle(region_folder(folder / "run", name)).region.grid for name in names]


def test_a_unit_at_a_pq_bus_holds_no_voltage_even_where_that_becomes_the_reference(triangle, apart, tmp_path):
    case = triangle("mpc.bus(1, BUS_TYPE) = PQ; mpc.gen(:, VG) = [1.02; 1.03]; mpc.bus(1, BASE_KV) = 400;")
    division = divided(case, objective="actions", regions=apart)
    assert division.grid.buses.reference[0]
    np.testing.assert_equal(division.grid.generators.v_set, [np.nan, 1.03])
    first, second = read_back(division, tmp_path)
    np.testing.assert_equal([*first.generators.v_set, *second.generators.v_set], [np.nan, 1.03])
    assert (first.branches.kv_from.tolist(), first.branches.kv_to.tolist()) == ([400, 230], [230, 400])


def test_a_unit_regulates_no_bus_of_another_region(triangle, apart, tmp_path):
    division = divided(triangle("mpc.gen_regulated = [30; 30];"), assess=True, regions=apart)
    assert division.grid.generators.regulated.tolist() == [10, 30]
    assert [own.generators.regulated.tolist() for own in read_back(division, tmp_path)] == [[10], [30]]
    assert any(warning.endswith("hold that set point at their own bus: 1") for warning in division.warnings)


def test_a_model_s_units_hold_the_voltages_that_pypowsybl_says(tmp_path):
    network = pytest.importorskip("pypowsybl").network.create_four_substations_node_breaker_network()
    network.save(tmp_path / "grid.xiidm")
    division = divided(tmp_path / "grid.xiidm", assess=True, regions=1)
    theirs, kv = network.get_generators(), network.get_voltage_levels().nominal_v
    assert not theirs.voltage_regulator_on.all()
    for grid in (division.grid, *read_back(division, tmp_path)):
        units, at = grid.generators, [grid.generators.name.tolist().index(name) for name in theirs.index]
        held = (theirs.target_v / kv[theirs.voltage_level_id].to_numpy()).where(theirs.voltage_regulator_on)
        np.testing.assert_allclose(units.v_set[at], held)
        np.testing.assert_allclose(
            100 * (units.p_set + 1j * units.q_set)[at], theirs.target_p + 1j * theirs.target_q
        )
        assert [100 * grid.dclines.pf_set[0], 100 * grid.dclines.qt_set[0]] == pytest.approx([10, 120])
    assert any("hold no voltage: HVDC1" in warning for warning in division.warnings)


def test_a_breaker_of_a_node_breaker_model_parts_its_bus_if_a_file_names_it(tmp_path, file):
    network = pytest.importorskip("pypowsybl").network.create_four_substations_node_breaker_network()
    network.save(model := tmp_path / "grid.xiidm")
    grid = divided(model, objective="actions", controls=file("kind,element\nswitch,S1VL2_COUPLER\n")).grid
    (action,), lines = grid.remedies.network_actions, grid.branches
    assert (action.name, action.settings[0].value, lines.name[-1]) == ("S1VL2_COUPLER", 0, "S1VL2_COUPLER")
    network.open_switch("S1VL2_COUPLER")
    loads = network.get_loads().query("voltage_level_id == 'S1VL2'").groupby("bus_id").p0.sum()
    units = network.get_generators().query("voltage_level_id == 'S1VL2'").groupby("bus_id").size()
    sides = [
        (100 * grid.buses.pd[grid.buses.number == bus][0], (grid.generators.bus == bus).sum())
        for bus in (lines.from_bus[-1], lines.to_bus[-1])
    ]
    assert sorted(sides) == sorted(
        (loads.get(bus, 0), units.get(bus, 0)) for bus in {*loads.index, *units.index}
    )
    network.open_switch("S1VL2_LD2_BREAKER")
    network.save(model)
    with pytest.raises(InputError, match="line 2: the switch 'S1VL2_LD2_BREAKER' has no bus in service"):
        divided(model, objective="actions", controls=file("kind,element\nswitch,S1VL2_LD2_BREAKER\n"))


def test_pandapower_gives_its_set_points_and_every_position():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high, vm_pu=1.02)
    pp.create_gen(net, low, 5, vm_pu=1.01)
    pp.create_sgen(net, low, 2, 1)
    pp.create_load(net, low, 20)
    pp.create_shunt(net, low, q_mvar=-2, max_step=3)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV", tap_pos=2)
    grid = divided(net, objective="actions", controls="taps,shunts").grid
    np.testing.assert_equal(grid.generators.v_set, [1.02, 1.01, np.nan])
    assert grid.controls.first_position.tolist() == [-9, 0]
    assert grid.controls.steps[0] == pytest.approx(1 + 0.015 * np.arange(-9, 10))
    assert grid.controls.steps[1] == pytest.approx([0, 2, 4, 6])


def test_a_raw_machine_holds_vs_unless_it_stands_at_a_load_bus():
    grid = divided(MODELS / "unit_at_load_bus.raw", assess=True).grid
    units = grid.generators
    assert not units.status.all()
    np.testing.assert_equal(np.isnan(units.v_set), ~units.status)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"objective": "actions", "contingencies": "all", "response": 0.1}, "response does not apply"),
        ({"assess": True, "formulation": "soc"}, "assess needs the formulation ac or dc, not soc"),
        ({"voltages": "held", "horizon": 2}, "voltages held is for one step at a time"),
        ({"objective": "margin", "horizon": "all"}, "the objective margin is for one step at a time"),
        ({"crac": "crac.json"}, "a CRAC is for `assess`"),
        ({"assess": True, "controls": "taps"}, "assess moves nothing"),
        ({"assess": True, "voltages": "free"}, "cannot be free"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("case14_ieee", **keys)


def test_a_study_takes_no_schedule():
    with pytest.raises(InputError, match=r"a study learns .* not from the objective actions"):
        load_scenario("case14_ieee", objective="actions").for_a_study()


@pytest.mark.parametrize("row", ["switch,1", "shift,1,-2,2,1"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"study": True}, "in a study"),
        ({"horizon": 2}, "with a horizon"),
        ({"method": "admm", "coupling": "overlap"}, "with `coupling: overlap`"),
        ({"formulation": "qc"}, "qc"),
    ],
)
def test_steps_and_switches_are_refused_where_no_search_is_made(triangle, file, row, keys, cause):
    with pytest.raises(InputError, match=f"controls: .*{cause}"):
        divided(triangle(), controls=file(f"kind,element,min,max,step\n{row}\n"), **keys)


def test_the_words_give_continuous_controls_where_no_search_is_made(triangle):
    case = replace(triangle(), devices=(Device.with_steps("shift", 1, [-2.0, 0.0, 2.0], -1, ""),))
    assert divided(case, controls="shifters").grid.controls.steps[0] == (-2, 0, 2)
    division = divided(case, controls="shifters", horizon=2)
    assert (division.grid.controls.steps[0], division.grid.controls.high[0]) == ((), 2)
    assert "devices move continuously, since steps cannot be chosen with a horizon" in division.warnings[0]


def test_voltages_are_held_by_default_only_after_outages_on_an_operator_s_model(triangle):
    model = load_case(MODELS / "step_up.raw")
    secure = {"objective": "losses", "contingencies": "all"}
    assert divided(model, **secure).scenario.voltages == "held"
    assert divided(model, **secure, voltages="free").scenario.voltages == "free"
    for case, keys in ((triangle(), {}), (model, {"objective": "actions"}), (model, {"formulation": "soc"})):
        assert divided(case, **secure | keys).scenario.voltages is None
    assert divided(model, objective="losses").scenario.voltages is None


def test_a_margin_in_amperes_needs_base_voltages(triangle):
    case = triangle("mpc.bus(2, BASE_KV) = 0;")
    with pytest.raises(InputError, match="no BASE_KV: 1; give it one"):
        divided(case, objective="margin")
    assert divided(case, objective="margin", formulation="dc").grid.remedies.monitored is None


def test_the_schedule_enters_a_series_digest_only_where_it_is_used(triangle):
    cases = triangle(), triangle("mpc.gen(2, [PG VG]) = [30 1.02];")
    jobs = [{}, {"voltages": "held"}, {"voltages": "scheduled"}, {"assess": True}, {"objective": "actions"}]
    digests = [{divided(case, **keys).series_digest for case in cases} for keys in jobs]
    assert [len(own) for own in digests] == [1, 2, 2, 2, 2]
    assert len(set().union(*digests)) == 9


def test_an_open_tie_stays_if_a_switch_may_close_it(triangle, apart, file):
    case, controls = triangle("mpc.branch(1, BR_STATUS) = 0;"), file("kind,element\nswitch,1\n")
    assert divided(case, regions=apart).grid.branches.row.tolist() == [2, 3]
    owner, other = (own.grid for own in divided(case, regions=apart, controls=controls).regions)
    assert (len(owner.remedies.network_actions), other.remedies.closable) == (1, (1,))
    assert 1 in other.branches.row
    with pytest.raises(InputError, match="can close a tie only if the case has it open"):
        divided(triangle(), regions=apart, controls=controls, branches=file("branch,status\n1,0\n"))


def test_columns_with_no_effect_are_warned_of(triangle, file):
    units = file("generator,v_pu,up_per_mwh\n1,1.02,5\n")
    assert "v_pu has no effect, since voltages are free" in divided(triangle(), generators=units).warnings[1]
    (warning,) = divided(triangle(), generators=units, assess=True).warnings
    assert "an assessment moves no unit, so it does not use up_per_mwh" in warning
