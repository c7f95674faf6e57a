"""CRACs are read into remedies. Expected values are worked by hand, or are pypowsybl's and OpenRAO's."""

import csv
import json
from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.errors import InputError
from tieline.formats.crac.document import MAX_BYTES, read_document
from tieline.formats.crac.reader import CracReader
from tieline.local.inputs.division import divide
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.remedies import Setting, Usage
from tieline.scenarios.catalog import load_scenario

pypowsybl = pytest.importorskip("pypowsybl")
pytestmark = pytest.mark.filterwarnings("ignore::tieline.errors.TielineWarning")

LINE, PST = "FALPHA11 FBETA 11 1", "BGAMMA11 BDELTA11 2"
HALVES = "BDELTA11 XBORDR11 1", "FALPHA11 XBORDR11 1"
TIE = " + ".join(HALVES)
MVA_PER_A = sqrt(3) * 0.38
BEFORE, AFTER = {"instant": "preventive"}, {"instant": "curative"}


def cnec(element=LINE, *thresholds, **keys):
    usual = {"id": "c", "networkElementId": element, "instant": "preventive", "optimized": True}
    return (
        usual
        | {"thresholds": [{"unit": "ampere", "side": 1} | own for own in thresholds or [{"max": 1}]]}
        | keys
    )


def action(element=LINE, kind="open", **keys):
    switched = [{"networkElementId": element, "actionType": kind}]
    return {"id": "a", "onInstantUsageRules": [BEFORE], "terminalsConnectionActions": switched} | keys


def pst(*ranges, **keys):
    spans = [{"min": low, "max": high, "rangeType": kind} for low, high, kind in ranges]
    return {"id": "p", "networkElementId": PST, "onInstantUsageRules": [BEFORE], "ranges": spans} | keys


def name_of(division, row):
    return division.case.names("branch")[row - 1]


def limits(division):
    flows = division.grid.remedies.monitored
    return [(name_of(division, f.branch), f.end, pytest.approx((f.low, f.high))) for f in flows]


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_thresholds_become_mva_at_the_base_voltage_and_the_tightest_of_a_side_holds(divided, formulation):
    thresholds = [{"min": -500, "max": 1000}, {"unit": "megawatt", "max": 600}]
    thresholds.append({"unit": "percent_imax", "min": -0.5, "side": "right"})
    found = divided({"formulation": formulation}, flowCnecs=[cnec(LINE, *thresholds, frm=20)])
    assert limits(found) == [(LINE, 0, (20 - 500 * MVA_PER_A, 580)), (LINE, 1, (20 - 1000 * MVA_PER_A, inf))]


def test_the_grid_s_own_numbers_win_over_those_that_a_crac_repeats_and_a_warning_says_so(divided):
    stale = cnec(LINE, {"unit": "percent_imax", "max": 1}, iMax=[5000.0], nominalV=[400.0, float("nan")])
    found = divided({"formulation": "dc"}, flowCnecs=[stale], pstRangeActions=[pst(initialTap=0)])
    assert limits(found) == [(LINE, 0, (-inf, 2000 * MVA_PER_A))]
    for key in ("iMax", "nominalV", "initialTap"):
        assert any(f"and not the {key} of" in warning for warning in found.warnings)


def test_an_identifier_with_its_nodes_exchanged_counts_the_flow_the_other_way(divided):
    found = divided(flowCnecs=[cnec("FBETA 11 FALPHA11 1", {"unit": "megawatt", "min": -1, "max": 5})])
    assert limits(found) == [(LINE, 1, (-5, 1))]


def test_a_tie_s_sides_are_the_ends_of_its_halves_and_it_fails_whole(divided):
    sides = [{"unit": "megawatt", "min": -1, "max": 5, "side": side} for side in (1, 2)]
    lost = [{"id": "tie", "networkElementsIds": [TIE, "BGAMMA11_generator"]}]
    found = divided(flowCnecs=[cnec(TIE, *sides)], contingencies=lost)
    assert limits(found) == [(HALVES[0], 0, (-1, 5)), (HALVES[1], 0, (-5, 1))]
    (outage,) = found.linking.outages
    assert {name_of(found, row) for row in outage.branches} == {*HALVES, "XBORDR11"}
    assert found.case.names("gen")[outage.generators[0] - 1] == "BGAMMA11_generator"
    assert (found.scenario.linked, found.scenario.settings().contingencies) == (True, "listed")


def test_a_phase_shifter_keeps_the_network_s_steps_and_its_ranges_meet(divided, two_countries):
    ranges = (-8, 30, "absolute"), (-20, 9, "relativeToInitialNetwork"), (-2, 4, "relativeToPreviousInstant")
    costs = {"activationCost": 7, "variationCosts": {"up": 2, "down": 2}}
    grid = divided(pstRangeActions=[pst(*ranges, onInstantUsageRules=[BEFORE, AFTER], **costs)]).grid
    assert [(a.usage, a.positions, a.reach, a.activation_cost) for a in grid.remedies.range_actions] == [
        (Usage(), (1, 7), (-inf, inf), 7),
        (Usage(False, True), (-8, 12), (-2, 4), 7),
    ]
    lag = -pypowsybl.network.load(two_countries).get_phase_tap_changer_steps().alpha[PST].sort_index()
    controls = grid.controls
    assert controls.steps[0] == pytest.approx(lag.tolist())
    assert [controls.first_position[0], controls.given[0]] == pytest.approx([-16, lag[3]])
    assert [controls.low[0], controls.high[0]] == pytest.approx(sorted(lag[[-8, 12]]))
    assert controls.cost[0] * abs(lag[4] - lag[3]) == pytest.approx(2, rel=2e-3)


def test_a_shifter_that_only_a_network_action_sets_is_no_free_control(divided):
    taps = [{"networkElementId": PST, "setpoint": -16}]
    grid = divided(networkActions=[{"id": "a", "freeToUseUsageRules": [AFTER], "pstSetpoints": taps}]).grid
    (setting,), controls = grid.remedies.network_actions[0].settings, grid.controls
    assert setting == Setting("shift", controls.element[0], controls.steps[0][0])
    assert {controls.low[0], controls.high[0]} == {setting.value, controls.given[0]}
    assert not (controls.preventive[0] or controls.curative[0])


def test_usage_follows_the_rules_and_unavailable_wins(divided):
    barred = [AFTER | {"contingencyId": "in France", "usageMethod": "unavailable"}]
    actions = [
        action(id="one", onInstantUsageRules=[], onStateUsageRules=[AFTER | {"contingencyId": "in France"}]),
        action(id="but one", onInstantUsageRules=[BEFORE, AFTER], onContingencyStateUsageRules=barred),
        action(id="never", onInstantUsageRules=[BEFORE | {"usageMethod": "unavailable"}]),
    ]
    found = divided(networkActions=actions)
    assert [own.usage for own in found.grid.remedies.network_actions] == [
        Usage(False, after=("in France",)),
        Usage(True, after=("in Belgium",)),
    ]
    assert any("available in no state, and are not used: 'never'" in warning for warning in found.warnings)


def test_couplers_that_actions_name_become_branches_and_all_else_keeps_its_number(divided, its_case):
    pair = {"open": "FBETA 11 FBETA 12 1", "close": "FBETA 13 FBETA 12 1"}
    found = divided(networkActions=[{"id": "a", "onInstantUsageRules": [BEFORE], "switchPairs": [pair]}])
    grid, (taken,) = found.grid, found.grid.remedies.network_actions
    assert [(name_of(found, own.element), own.value) for own in taken.settings] == [
        ("FBETA 11 FBETA 12 1", 0),
        ("FBETA 12 FBETA 13 1", 1),
    ]
    assert grid.branches.is_breaker[-2:].all() and grid.branches.status[-2:].tolist() == [True, False]
    assert grid.branches.rate[-1] * 100 == pytest.approx(1200 * MVA_PER_A)
    loads = dict(zip(grid.buses.name, grid.buses.pd * 100, strict=True))
    assert [loads[f"FBETA 1{k}"] for k in "123"] == [200, 100, 50]
    for table, more in (("bus", 1), ("branch", 2)):
        assert found.case.names(table)[:-more].tolist() == its_case.names(table).tolist()


TWO_CURATIVE = [{"id": name, "kind": "CURATIVE"} for name in "xy"] + [
    {"id": "preventive", "kind": "PREVENTIVE"}
]
OTHER_SHIFTER = {"id": "q", "networkElementId": LINE}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"version": "3.0"}, "it has version '3.0'"),
        ({"type": "RAO_RESULT"}, "this is not a CRAC"),
        ({"flowCnecs": []}, "no optimized flow CNEC"),
        ({"novelty": 1}, "the key 'novelty' is not modelled"),
        ({"angleCnecs": [{"id": "x"}]}, "angle CNECs are not modelled: 'x'"),
        ({"voltageCnecs": [{"id": "x"}]}, "voltage CNECs are not modelled: 'x'"),
        ({"injectionRangeActions": [{"id": "x"}]}, "injection range actions are not modelled: 'x'"),
        ({"ra-usage-limits-per-instant": [AFTER | {"max-ra": 1}]}, "number of actions .*: 'curative'"),
        ({"flowCnecs": [cnec(optimized=False, monitored=True)]}, "'c': .*MNEC"),
        ({"flowCnecs": [cnec(extensions={"LoopFlowThreshold": {}})]}, "'c': 'extensions' is not modelled"),
        ({"flowCnecs": [cnec("FALPHA11 FBETA 11 2")]}, "has no branch 'FALPHA11 FBETA 11 2'.*is it"),
        ({"flowCnecs": [cnec(LINE, {"max": "high"})]}, "flowCnecs 'c' thresholds 1 max: .*valid number"),
        ({"flowCnecs": [cnec(LINE, {"max": float("nan")})]}, "max: .*finite"),
        ({"flowCnecs": [cnec(LINE, {})]}, "needs a min or a max"),
        ({"flowCnecs": [cnec(), cnec()]}, "2 flow CNECs have the id 'c'"),
        ({"flowCnecs": [cnec(instant="outage", contingencyId="z")]}, "there is no contingency 'z'"),
        ({"contingencies": [{"id": "z", "networkElementsIds": ["nothing"]}]}, "'z': .*no branch 'nothing'"),
        ({"networkActions": [action(onInstantUsageRules=[{"instant": "auto"}])]}, "'a': an automaton"),
        ({"networkActions": [action(onInstantUsageRules=[BEFORE | {"usageMethod": "forced"}])]}, "forced"),
        ({"networkActions": [action(onConstraintUsageRules=[AFTER])]}, "'onConstraintUsageRules' is not"),
        ({"networkActions": [action(generatorActions=[{}])]}, "'a': 'generatorActions' is not"),
        ({"pstRangeActions": [pst(networkElementId=LINE)]}, "no phase tap changer"),
        ({"pstRangeActions": [pst((20, 30, "absolute"))]}, "leave the tap changer no position"),
        ({"pstRangeActions": [pst(groupId="g"), pst(groupId="g", **OTHER_SHIFTER)]}, "'g' aligns 'p', 'q'"),
        (
            {
                "instants": TWO_CURATIVE,
                "pstRangeActions": [pst(onInstantUsageRules=[{"instant": k} for k in "xy"])],
            },
            "more than one curative instant .* 'x', 'y'",
        ),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_by_name(divided, keys, cause):
    with pytest.raises(InputError, match=f"crac.json: .*{cause}"):
        divided(**keys)


def test_an_action_may_not_span_regions(divided):
    both = action(switchActions=[{"networkElementId": "BGAMMA11 BDELTA11 1", "actionType": "open"}])
    with pytest.raises(InputError, match="the action 'a' has elements in region BE and in another"):
        divided(networkActions=[both])
    assert len(divided({"regions": 1}, networkActions=[both]).grid.remedies.network_actions) == 1


def test_costs_that_a_control_cannot_hold_are_refused_where_they_are_the_objective(divided):
    uneven = [pst(variationCosts={"up": 1, "down": 2})]
    with pytest.raises(InputError, match="differ between up and down"):
        divided({"objective": "actions"}, pstRangeActions=uneven)
    assert len(divided(pstRangeActions=uneven).grid.controls) == 1


def test_an_assessment_reads_the_flows_and_no_action(divided):
    forced = action(onInstantUsageRules=[{"instant": "auto", "usageMethod": "forced"}])
    grid = divided({"assess": True}, networkActions=[forced], pstRangeActions=[pst()]).grid
    assert (len(grid.remedies.monitored), grid.remedies.network_actions, len(grid.controls)) == (1, (), 0)


def test_an_hvdc_range_counts_from_side_1(tmp_path, crac_file):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_hvdc_lines(id="HVDC1", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    network.save(tmp_path / "grid.xiidm")
    ranged = pst((-60, -5, "absolute"), networkElementId="HVDC1")
    crac = crac_file(contingencies=[], flowCnecs=[cnec("LINE_S2S3")], hvdcRangeActions=[ranged])
    controls = divide(load_scenario(tmp_path / "grid.xiidm", objective="margin", crac=crac)).grid.controls
    assert (controls.given[0], controls.low[0], controls.high[0]) == (10, 5, 60)


def test_a_file_that_is_cut_short_contradictory_deep_or_huge_is_refused(tmp_path):
    path = tmp_path / "crac.json"
    for text, cause in (
        ('{\n"type": ', "line 2: this is not whole JSON"),
        ('{"type": "CRAC", "type": "other"}', "gives the key 'type' two values"),
        ("[" * 100_000, "nested too deeply"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_document(path)
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 100 MB"):
        read_document(path)


def places(value, path=()):
    yield path
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield from places(value[key], (*path, key))


WHOLE = {
    "type": "CRAC",
    "version": "2.7",
    "contingencies": [{"id": "z", "networkElementsIds": [TIE]}],
    "flowCnecs": [
        cnec(LINE, {"unit": "percent_imax", "min": -1}, iMax=[1], instant="auto", contingencyId="z")
    ],
    "networkActions": [action(pstSetpoints=[{"networkElementId": PST, "setpoint": 1}])],
    "pstRangeActions": [pst((-1, 1, "relativeToPreviousInstant"), variationCosts={"up": 1, "down": 1})],
}
ODD = st.sampled_from(
    [None, True, -1, 0.5, 1e11, 10**400, inf, "", "\ud800", "curative", PST, [], [[]], {}, {"a": 1}]
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(place=st.sampled_from(list(places(WHOLE))[1:]), value=ODD)
def test_any_one_odd_value_gives_sound_remedies_or_an_input_error(tmp_path_factory, its_case, place, value):
    part = data = json.loads(json.dumps(WHOLE))
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (path := tmp_path_factory.getbasetemp() / "odd.json").write_text(json.dumps(data))
    grid = to_grid(replace(its_case, notes=()), "margin")
    with suppress(InputError):
        crac = CracReader(read_document(path), "odd.json", its_case, grid, "actions").read(in_amperes=True)
        assert all(-16 <= a.positions[0] <= a.positions[1] <= 16 for a in crac.remedies.range_actions)
        assert all(flow.low > -inf or flow.high < inf for flow in crac.remedies.monitored)


def worst_margin(path, division, in_ac):
    """Return the worst margin of our monitored flows in pypowsybl's load flows, with no action."""
    lines, margins = division.grid.branches, []
    outages = {own.name: own.branches for own in division.linking.outages} | {"": ()}
    for outage, rows in outages.items():
        network = pypowsybl.network.load(path)
        for name in {name_of(division, row) for row in rows} & {*network.get_identifiables().index}:
            network.disconnect(name)
        parameters = pypowsybl.loadflow.Parameters(
            balance_type=pypowsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P
        )
        (pypowsybl.loadflow.run_ac if in_ac else pypowsybl.loadflow.run_dc)(network, parameters)
        whole, halves = network.get_branches().fillna(0), network.get_boundary_lines().fillna(0)
        for flow in (own for own in division.grid.remedies.monitored if own.outage == outage):
            name, at = name_of(division, flow.branch), np.flatnonzero(lines.row == flow.branch)[0]
            own, side = (halves.loc[name], "") if name in halves.index else (whole.loc[name], flow.end + 1)
            value = own[f"p{side}"] * (1 - 2 * flow.end)
            size = sqrt(3) * (lines.kv_from, lines.kv_to)[flow.end][at] / 1000 if in_ac else 1
            value = np.sign(value) * own[f"i{side}"] if in_ac else value
            margins.append(min(flow.high / size - value, value - flow.low / size))
    return min(margins)


@pytest.mark.slow
def test_openrao_s_scenarios_have_the_margins_before_any_action_that_it_finds(shared):
    folder = shared("actions") / "openrao"
    with (folder / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    found = []
    for row in expected:
        keys = {"crac": folder / row["crac"], "formulation": row["formulation"], "regions": "countries"}
        division = divide(load_scenario(folder / row["network"], objective="margin", **keys))
        found.append(worst_margin(folder / row["network"], division, row["formulation"] == "ac"))
    assert found == pytest.approx([float(row["before"]) for row in expected], abs=0.5)
