"""Solved models take a result's preventive actions. pypowsybl's own import and load flow check them."""

import warnings
from dataclasses import asdict, replace

import pytest

from tieline.formats.sources import load_case
from tieline.local.results.outputs import write_result
from tieline.models.grid.cases.convert import to_grid
from tieline.result import ActionRow

pytestmark = pytest.mark.filterwarnings("ignore")

UCTE = """\
##C 2007.05.01
##N
##ZFR
FAAAAA11              0 2 400.00 0.00000 0.00000 -500.00 0.00000 0.00000 -900.00 500.000 -500.00
FAAAAA12              0 0        100.000 20.0000 0.00000 0.00000
FBBBBB11              0 0        300.000 50.0000 0.00000 0.00000
FCCCCC21              0 0        100.000 10.0000 0.00000 0.00000
##L
FAAAAA11 FAAAAA12 1 {coupler} 0.0000 0.0000 0.000000   2000
FAAAAA11 FBBBBB11 1 0 1.0000 10.000 50.00000   2000
FAAAAA11 FBBBBB11 2 {second} 1.0000 10.000 50.00000   2000
FAAAAA12 FBBBBB11 1 0 1.0000 10.000 50.00000   2000
##T
FAAAAA11 FBBBBB11 3 0 400.0 400.0 1000. 0.2000 10.000 0.000000 0.0000   2000
FCCCCC21 FBBBBB11 1 0 225.0 400.0 1000. 0.2000 10.000 0.000000 0.0000   2000
##R
FAAAAA11 FBBBBB11 3                    -0.68 90.00 16 {phase:3}       SYMM
FCCCCC21 FBBBBB11 1 1.250 10 {ratio:3}
"""
RAW = """\
0, 100.00, 33, 0, 1, 50.00
A made-up grid

1,'A',230,3,1,1,1,1,0,1.1,0.9,1.1,0.9
2,'B',230,2,1,1,1,1,0,1.1,0.9,1.1,0.9
3,'C',230,1,1,1,1,1,0,1.1,0.9,1.1,0.9
4,'D',230,1,1,1,1,1,0,1.1,0.9,1.1,0.9
0 / buses
4,'1',1,1,1,150,30
0 / loads
0 / fixed shunts
1,'1',90,0,150,-150,1.02,0,100,0,0.25,0,0,1,1,100,300,0
2,'1',60,0,100,-100,1.01,3,100,0,0.25,0,0,1,1,100,70.1,10
0 / generators
1,3,'1',0.01,0.08,0.02,200,220,240,0,0,0,0,1
2,3,'1',0.01,0.08,0.02,200,0,0,0,0,0,0,1
1,4,'1',0.01,0.08,0.02,200,0,0,0,0,0,0,{line}
0 / branches
3,4,0,'1',1,1,1,0,0,2,' ',1
0.001,0.05,100
{ratio},0,0,200,0,0,1,4,1.1,0.9,1.1,0.9,9,0
1,0
3,4,0,'2',1,1,1,0,0,2,' ',1
0.001,0.05,100
1,0,{angle},200,0,0,3,0,4,-4,50,-50,5,0
1,0
0 / transformers
0 / areas
0 / two-terminal
0 / vsc
0 / corrections
0 / multi-terminal
0 / multi-section
0 / zones
0 / transfers
0 / owners
0 / facts
4,1,0,1,1.05,0.95,0,100,' ',{mvar},3,10
0 / switched shunts
Q
"""
GIVEN_UCTE = {"coupler": 2, "second": 8, "phase": 0, "ratio": 1}
GIVEN_RAW = {"line": 0, "ratio": 1, "angle": 0, "mvar": 10}


def action(kind, element, before, after, position=None, contingency=None):
    return ActionRow(str(element), kind, element, "1", contingency, before, after, 0.0, position)


@pytest.fixture
def written(solve_here, referee, tmp_path):
    """Solve a case in which the actions are taken already, and write that solution into the given case."""

    def write(given, taken, actions=(), change=lambda result: result, **fields):
        result = solve_here(taken, method="central", objective="losses")
        assert result.converged, result.message
        case = given if hasattr(given, "models") else load_case(given)
        result = replace(change(result), actions=list(actions), **fields)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            write_result(tmp_path / "out", result, case, to_grid(case, objective="losses"))
        assert not [str(own.message) for own in raised if "written" in str(own.message)]
        return result, tmp_path / "out"

    return write


def assert_load_flow_gives(referee, path, result):
    network = referee.load(path)
    assert referee.loadflow.run_ac(network, referee.parameters())[0].status.name == "CONVERGED"
    flows = {name.strip(): flow for name, flow in network.get_branches()[["p1", "q1"]].iterrows()}
    compared = [own for own in result.branches if own.name in flows]
    assert len(compared) >= 3
    for own in compared:
        assert tuple(flows[own.name]) == pytest.approx((own.pf_mw, own.qf_mvar), abs=0.2), own.name
    return network


def test_ucte_holds_positions_and_switches(written, referee, file):
    given = file(UCTE.format(**GIVEN_UCTE), "given.uct")
    taken = file(UCTE.format(coupler=2, second=0, phase=-3, ratio=-2), "taken.uct")
    before, after = (load_case(path).branch for path in (given, taken))
    names = load_case(given).names("branch").tolist()
    shifter, changer = names.index("FAAAAA11 FBBBBB11 3"), names.index("FCCCCC21 FBBBBB11 1")
    actions = [
        action("shift", names[shifter], before[shifter, 9], after[shifter, 9], -3),
        action("tap", names[changer], before[changer, 8], after[changer, 8], -2),
        action("switch", names.index("FAAAAA11 FBBBBB11 2") + 1, 0, 1),
        action("redispatch", "FAAAAA11_generator", 500, 501),
        action("shift", names[shifter], after[shifter, 9], 0.0, 0, contingency="an outage"),
    ]
    result, out = written(given, taken, actions)
    for name in ("solved.xiidm", "solved.uct"):
        network = assert_load_flow_gives(referee, out / name, result)
        assert (*network.get_phase_tap_changers().tap, *network.get_ratio_tap_changers().tap) == (-3, -2)


@pytest.mark.parametrize("closed", [0, 1])
@pytest.mark.parametrize("was_closed", [0, 1])
def test_a_switch_that_is_a_branch_of_the_case_joins_or_splits_a_bus(
    written, referee, file, was_closed, closed
):
    """The case is read from a copy that has a line in the switch's place."""
    coupler = "FAAAAA11 FAAAAA12 1"

    def as_line(closed):
        text = UCTE.format(**GIVEN_UCTE | {"coupler": 0 if closed else 8})
        return file(
            text.replace(" 0.0000 0.0000 0.000000   2000", " 0.0000 0.0000 0.000000       "), f"{closed}.uct"
        )

    text = UCTE.format(**GIVEN_UCTE | {"coupler": 2 if was_closed else 7})
    source = load_case(file(text.replace("0.0000 0.000000   2000", "0.0000 0.000000   9999"), "given.uct"))
    case = replace(load_case(as_line(was_closed)), models=source.models)
    actions = [action("switch", coupler, was_closed, closed)] * (closed != was_closed)
    result, out = written(case, as_line(closed), actions)
    for name in ("solved.xiidm", "solved.uct"):
        network = assert_load_flow_gives(referee, out / name, result)
        assert network.get_switches().open[coupler] == (not closed)
        assert network.get_loads().p0["FAAAAA12_load"] == 100
    assert referee.load(out / "solved.xiidm").get_buses().v_mag.notna().all()


def test_the_network_of_a_raw_file_has_its_steps_and_its_temporary_limits(written, referee, file):
    given = file(RAW.format(**GIVEN_RAW), "given.raw")
    taken = file(RAW.format(line=1, ratio=0.975, angle=2, mvar=30), "taken.raw")
    actions = [
        action("tap", "T-3-4-1", 1, 0.975, 4),
        action("shift", "T-3-4-2", 0, 2, 4),
        action("shunt", "B4-SwSH1", 10, 30, 3),
        action("switch", "L-1-4-1", 0, 1),
    ]
    result, out = written(given, taken, actions)
    assert_load_flow_gives(referee, out / "solved.raw", result)
    network = assert_load_flow_gives(referee, out / "solved.xiidm", result)
    assert (*network.get_ratio_tap_changers().tap, *network.get_phase_tap_changers().tap) == (4, 4)
    limits = network.get_loading_limits().value["L-1-3-1", "ONE", "CURRENT"].sort_index()
    assert list(limits * 230 * 3**0.5 / 1000) == pytest.approx([200, 240])

    # With each device back at its old position, the network is that of the given file.
    back = [("tap", "T-3-4-1", 5), ("shift", "T-3-4-2", 3), ("shunt", "B4-SwSH1", 1)]
    for kind, element, position in back:
        referee.apply(network, {"kind": kind, "element": element, "position": position}, {})
    transformers = network.get_2_windings_transformers(all_attributes=True)
    assert [*transformers.rho, *transformers.alpha] == pytest.approx([1, 1, 0, 0])
    assert network.get_shunt_compensators().b["B4-SwSH1"] * 230**2 == pytest.approx(10)


def test_the_steps_of_a_raw_reactor_follow_those_of_its_capacitors(written, referee, file):
    given = file(RAW.format(**GIVEN_RAW | {"mvar": "-15,1,-15"}), "given.raw")
    result, out = written(given, given)
    network = assert_load_flow_gives(referee, out / "solved.xiidm", result)
    mvar = network.get_non_linear_shunt_compensator_sections().b * 230**2
    assert list(mvar) == pytest.approx([10, 20, 30, -15])
    assert network.get_shunt_compensators().section_count["B4-SwSH1"] == 4


def test_a_raw_ratio_between_the_steps_comes_after_them(written, referee, file):
    given = file(RAW.format(**GIVEN_RAW | {"ratio": 1.01}), "given.raw")
    result, out = written(given, given)
    network = assert_load_flow_gives(referee, out / "solved.xiidm", result)
    assert list(network.get_ratio_tap_changers().tap) == [10]
    network.update_ratio_tap_changers(id="T-3-4-1", tap=1)
    assert network.get_2_windings_transformers(all_attributes=True).rho["T-3-4-1"] == pytest.approx(1 / 0.9)


def regulation(network):
    units = network.get_generators(all_attributes=True).query("voltage_regulator_on")
    level = network.get_buses().voltage_level_id
    return {
        name.strip(): (round(own.target_v, 2), level[own.regulated_bus_id]) for name, own in units.iterrows()
    }


@pytest.mark.parametrize("suffix", ["raw", "xiidm"])
def test_scheduled_voltages_keep_their_set_points_and_their_far_bus(written, referee, file, tmp_path, suffix):
    given = file(RAW.format(**GIVEN_RAW), "given.raw")
    if suffix == "xiidm":
        referee.load(given).save(given := tmp_path / "given.xiidm")
    _, out = written(given, given, voltages="scheduled")
    for name in {"solved.xiidm", f"solved.{suffix}"}:
        network = referee.load(out / name)
        referee.loadflow.run_ac(network, referee.parameters())
        kv = network.get_bus_breaker_view_buses().v_mag
        assert (kv["B1"], kv["B3"]) == pytest.approx((1.02 * 230, 1.01 * 230)), name


def test_a_new_set_point_of_the_schedule_is_written(solve_here, referee, file, tmp_path):
    referee.load(file(RAW.format(**GIVEN_RAW), "given.raw")).save(given := tmp_path / "given.xiidm")
    result, case = solve_here(given, method="central", objective="losses"), load_case(given)
    grid = to_grid(case, objective="losses")
    grid = replace(grid, generators=replace(grid.generators, v_set=grid.generators.v_set + 0.01))
    write_result(tmp_path / "out", replace(result, voltages="scheduled"), case, grid)
    network = referee.load(tmp_path / "out" / "solved.xiidm")
    referee.loadflow.run_ac(network, referee.parameters())
    kv = network.get_bus_breaker_view_buses().v_mag
    assert (kv["B1"], kv["B3"]) == pytest.approx((1.03 * 230, 1.02 * 230))


@pytest.mark.parametrize("suffix", ["raw", "xiidm"])
@pytest.mark.parametrize(("solved", "exact"), [((4e-4, 70.1004), (0, 70.1)), ((0.01, 9.9995), (0.01, 10))])
def test_a_unit_near_a_limit_or_zero_is_exactly_there(
    written, referee, file, tmp_path, suffix, solved, exact
):
    given = file(RAW.format(**GIVEN_RAW), "given.raw")
    if suffix == "xiidm":
        referee.load(given).save(given := tmp_path / "given.xiidm")

    def change(result):
        units = [replace(unit, pg_mw=mw) for unit, mw in zip(result.generators, solved, strict=True)]
        return replace(result, generators=units)

    _, out = written(given, given, change=change)
    for name in {"solved.xiidm", f"solved.{suffix}"}:
        assert tuple(referee.load(out / name).get_generators().target_p) == exact


@pytest.mark.slow
def test_cgmes_holds_positions_and_its_schedule(written, referee, shared):
    model = shared("formats") / "microgrid-assembled"
    case, source = load_case(model), referee.load(model)
    actions, names = [], case.names("branch")
    for device in (own for own in case.devices if own.kind in ("tap", "shift")):
        before = case.branch[device.element - 1, 8 if device.kind == "tap" else 9]
        actions.append(
            action(device.kind, names[device.element - 1], before, device.steps[2], device.first_position + 2)
        )
    bank = next(own for own in case.devices if own.kind == "shunt" and own.given)
    actions.append(action("shunt", bank.name, bank.given, 0.0, 0))
    actions.append(action("switch", line := source.get_lines().index[0], 1, 0))
    _, out = written(model, model, actions, voltages="scheduled")
    for name in ("solved.xiidm", "solved.zip"):
        network = referee.load(out / name)
        for changers in (network.get_ratio_tap_changers(), network.get_phase_tap_changers()):
            assert set(changers.tap - changers.low_tap) == {2}
        assert network.get_shunt_compensators().section_count[bank.name] == 0
        assert not network.get_lines().connected1[line]
        assert regulation(network) == regulation(source)


@pytest.mark.parametrize("position", [None, 1])
def test_a_winding_of_three_takes_its_new_shift(written, referee, tmp_path, position):
    from pandas import DataFrame

    network = referee.pypowsybl.network.create_micro_grid_be_network()
    (trafo,) = network.get_3_windings_transformers().index
    changer = {
        "side": "THREE",
        "low_tap": 0,
        "tap": 0,
        "regulation_mode": "CURRENT_LIMITER",
        "regulating": False,
    }
    steps = {"alpha": [0.0, -2.0], "rho": 1.0} | dict.fromkeys("rxgb", 0.0)
    network.create_phase_tap_changers(DataFrame(changer, index=[trafo]), DataFrame(steps, index=[trafo] * 2))
    network.save(given := tmp_path / "given.xiidm")
    row = action("shift", f"{trafo} winding 3", 0, 2, position)
    _, out = written(given, given, [row])
    referee.apply(network, asdict(row), {})
    for own in (network, referee.load(out / "solved.xiidm")):
        assert own.get_3_windings_transformers(all_attributes=True).alpha3[trafo] == -2
        assert own.get_phase_tap_changers().tap[trafo] == (position or 0)
