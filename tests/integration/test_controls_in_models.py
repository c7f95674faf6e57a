"""The ranges come from other tools' models, and those tools' own load flows check the settings."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import tieline

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]

TOOLS = Path(__file__).parents[2] / "benchmarks" / "operators_models.py"


def assert_the_load_flow_agrees(solved):
    voltage, loading = runpy.run_path(str(TOOLS))["load_flow"](solved)
    assert voltage < 1e-4
    assert loading < 1.001


def with_given_impedances(referee, model, solved):
    """Tieline moves one setting and keeps the rest of the given step, so all steps are given that rest."""
    given, network = referee.load(model), referee.load(solved)
    for kind, kept in (("ratio", [*"rxgb"]), ("phase", [*"rxgb", "rho"])):
        steps = getattr(given, f"get_{kind}_tap_changer_steps")(all_attributes=True)
        steps = steps.set_index("side", append=True)
        for changer in getattr(given, f"get_{kind}_tap_changers")(all_attributes=True).itertuples():
            own = steps.loc[(changer.Index, slice(None), changer.side), kept].copy()
            own[:] = steps.loc[(changer.Index, changer.tap, changer.side), kept].to_numpy(float)
            update = getattr(network, f"update_{kind}_tap_changer_steps")
            update(own if changer.side else own.droplevel("side"))
    network.save(path := solved.with_name("as modelled.xiidm"))
    return path


@pytest.mark.parametrize(
    ("folder", "model", "objective", "kinds", "own_format"),
    [
        ("formats", "microgrid-assembled", "losses", {"tap", "shift"}, "solved.zip"),
        ("actions", "grids/twelve-nodes-tight.uct", "redispatch", {"shift"}, "solved.uct"),
    ],
)
def test_a_solved_model_holds_the_settings(
    referee, shared, tmp_path, folder, model, objective, kinds, own_format
):
    path, out = shared(folder) / model, tmp_path / "run"
    result = tieline.solve(path, objective=objective, controls="all", out=out)
    assert result.converged, result.message
    assert {action.kind for action in result.actions if action.position is not None} >= kinds
    assert not any("are held at their present" in warning for warning in result.warnings)
    assert_the_load_flow_agrees(with_given_impedances(referee, path, out / "solved.xiidm"))
    assert [path.name for path in out.glob("solved.[uz]*")] == [own_format]


@pytest.mark.parametrize("element", ["002b0a40-3957-46db-b84a-30420083558f", "2"])
def test_a_shunt_goes_by_its_name_or_its_bus(shared, file, tmp_path, element):
    pytest.importorskip("pypowsybl")
    listed = file(f"kind,element,min,max\nshunt,{element},10,20\n")
    model = shared("formats") / "microgrid-assembled"
    result = tieline.solve(model, objective="losses", controls=listed, out=tmp_path / "run")
    ((action),) = result.actions
    assert (str(action.element), action.before) == (element, pytest.approx(49.9624))
    assert 10 <= action.after <= 20
    assert any("these are held at their given settings: the shift of" in text for text in result.warnings)
    assert_the_load_flow_agrees(tmp_path / "run" / "solved.xiidm")


def test_operators_with_their_own_models_move_their_own_devices(shared, tmp_path, converse):
    pytest.importorskip("pypowsybl")
    from tieline.agents.agent import Agent
    from tieline.agents.folder import RegionFolder
    from tieline.coordinator.roster import join
    from tieline.coordinator.solve.conversation import solve
    from tieline.coordinator.solve.job import SolveJob
    from tieline.scenarios.bundle import read_region_bundle
    from tieline.scenarios.schema import Settings

    agents = {}
    for name in ("be", "nl"):
        flags = ["--name", name, "--out", tmp_path / name, "--controls", "all"]
        command = [sys.executable, "-m", "tieline", "bundle", shared("formats") / f"microgrid-{name}", *flags]
        subprocess.run(command, check=True, capture_output=True)
        agents[name] = Agent.of(read_region_bundle(tmp_path / name), RegionFolder(*[tmp_path / name] * 2))
    outcome = converse(solve(converse(join(tuple(agents)), agents), SolveJob(settings=Settings())), agents)
    whole = tieline.solve(shared("formats") / "microgrid-assembled", objective="losses", controls="all")
    assert outcome.status == "converged"
    assert outcome.history[-1].objective == pytest.approx(whole.objective, rel=1e-4)
    assert_the_load_flow_agrees(tmp_path / "nl" / "solved.xiidm")


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_pandapowers_ranges_are_the_settings_at_its_end_steps(side):
    pandapower = pytest.importorskip("pandapower")
    from tieline.formats.sources import load_case

    def network(position, step):
        net = pandapower.create_empty_network()
        high, low = (pandapower.create_bus(net, kv) for kv in (110, 20))
        pandapower.create_ext_grid(net, high)
        pandapower.create_shunt(net, low, q_mvar=-2, step=step, max_step=3, name="bank")
        for changer in ({"tap_step_percent": 1.5}, {"tap_step_degree": 2, "tap_changer_type": "Ideal"}):
            taps = {"tap_side": side, "tap_neutral": 0, "tap_min": -4, "tap_max": 9, "tap_pos": position}
            taps |= {"tap_changer_type": "Ratio"} | changer
            pandapower.create_transformer_from_parameters(net, high, low, 40, 110, 20, 0.3, 12, 0, 0, **taps)
        return load_case(net)

    ends = network(-4, 0), network(9, 3)
    expected = {
        ("tap", 1): sorted(case.branch[0, 8] for case in ends),
        ("shift", 2): sorted(case.branch[1, 9] for case in ends),
        ("shunt", 1): [0, 6],
    }
    found = {(own.kind, own.element): [own.low, own.high] for own in network(2, 1).devices}
    assert found == {key: pytest.approx(value) for key, value in expected.items()}


def test_the_word_frees_a_link_that_the_model_holds(tmp_path):
    pypowsybl = pytest.importorskip("pypowsybl")
    network = pypowsybl.network.create_ieee14()
    for name, bus in (("near", "1"), ("far", "3")):
        place = {"voltage_level_id": f"VL{bus}", "bus_id": f"B{bus}", "loss_factor": 0.5}
        network.create_vsc_converter_stations(id=name, **place, voltage_regulator_on=False, target_q=0)
    ends = {"converter_station1_id": "near", "converter_station2_id": "far"}
    mode = {"converters_mode": "SIDE_1_RECTIFIER_SIDE_2_INVERTER"}
    network.create_hvdc_lines(id="link", **ends, **mode, r=0, nominal_v=150, max_p=60, target_p=5)
    for unit in network.get_generators().index:
        network.update_generators(id=unit, min_p=0, max_p=400 * (unit == "B1-G"))
    levels = network.get_voltage_levels().nominal_v
    network.update_voltage_levels(
        id=levels.index, low_voltage_limit=0.9 * levels, high_voltage_limit=1.1 * levels
    )
    network.save(model := tmp_path / "model.xiidm")
    held = tieline.solve(model, objective="losses")
    freed = tieline.solve(model, objective="losses", controls="hvdc", out=tmp_path / "run")
    ((action),) = freed.actions
    assert (action.action, action.before, action.after) == ("link", 5, pytest.approx(60, abs=0.1))
    assert freed.objective < held.objective - 1
    assert_the_load_flow_agrees(tmp_path / "run" / "solved.xiidm")
