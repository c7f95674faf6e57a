"""Each region's bundle has its own part of a CRAC, and no other's."""

import json
from dataclasses import replace
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.deploy.own_bundle import write_own_bundle
from tieline.errors import InputError
from tieline.formats.matpower.mfile import read_m
from tieline.formats.remedies_file import read_remedies, write_remedies
from tieline.formats.sheets.contingencies import read_own_outages
from tieline.local.bundles import write_bundles
from tieline.local.inputs.inspection import inspect_bundle, inspect_scenario
from tieline.local.inputs.linking import numbered_outages
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.outages import Outage
from tieline.models.grid.remedies import MonitoredFlow, NetworkAction, Remedies, Setting, Usage
from tieline.scenarios.bundle import read_coordinator_bundle, read_region_bundle
from tieline.scenarios.catalog import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::tieline.errors.TielineWarning")

OPEN_TIE, PST = "FBETA 13 BDELTA11 1", "BGAMMA11 BDELTA11 2"
RULES = {"onInstantUsageRules": [{"instant": "curative"}]}
WATCHED = {"optimized": True, "instant": "curative", "thresholds": [{"unit": "ampere", "max": 9, "side": 2}]}
KEYS = {
    "flowCnecs": [
        {"id": "flow", "networkElementId": "FBETA 11 BGAMMA11 1", "contingencyId": "in Belgium"} | WATCHED
    ],
    "networkActions": [
        {"id": "close it", "topologicalActions": [{"networkElementId": OPEN_TIE, "actionType": "close"}]}
        | RULES
    ],
    "pstRangeActions": [{"id": "turn it", "networkElementId": PST} | RULES],
}


def own_outages(folder):
    return read_own_outages(folder, read_m(folder / "grid.m"), read_region_bundle(folder).region.grid)


@pytest.fixture
def split(divided, tmp_path):
    division = divided(**KEYS)
    write_bundles(tmp_path / "split", division, "run", "solve")
    return division, tmp_path / "split" / "regions"


def test_a_tie_s_remedies_are_its_owner_s_and_the_neighbour_learns_only_that_it_may_close(split, assert_same):
    division, folders = split
    for region in division.regions:
        assert_same(read_region_bundle(folders / region.name).region, region)
    belgium, france = (region.grid.remedies for region in division.regions)
    (closing,), (watched,) = france.network_actions, france.monitored
    assert (closing.name, watched.name, france.range_actions, france.closable) == ("close it", "flow", (), ())
    assert (belgium.network_actions, belgium.monitored) == ((), ())
    assert belgium.closable == (closing.settings[0].element,)
    for name, secrets in (("BE", ("close it", "flow", "in France")), ("FR", ("turn it", PST))):
        text = "".join(path.read_text() for path in (folders / name).iterdir())
        assert not [secret for secret in secrets if secret in text]


def test_an_outage_elsewhere_that_remedies_name_is_listed_with_a_number_and_no_equipment(split):
    division, folders = split
    belgian, french = division.linking.outages
    assert own_outages(folders / "FR") == [Outage("in Belgium", joint=1), french]
    assert own_outages(folders / "BE") == [replace(belgian, joint=1)]
    numbered = numbered_outages(division.linking, division.regions, every_branch=False)
    assert numbered == {"joint outage 1": belgian, "outage 2 of region FR": french}
    assert read_coordinator_bundle(folders.parent / "coordinator").settings.contingencies == "listed"


def test_an_operator_may_add_its_own_switches_and_not_a_neighbour_s_tie(split):
    _, folders = split
    path = folders / "BE" / "controls.csv"
    written = path.read_text()
    path.write_text(f"{written}switch,BGAMMA11 BDELTA11 1,,,preventive,40\n")
    remedies = read_region_bundle(folders / "BE").region.grid.remedies
    assert {(own.name, own.cost) for own in remedies.network_actions} == {("BGAMMA11 BDELTA11 1", 40)}
    assert len(remedies.range_actions) == 1
    path.write_text(f"{written}switch,{OPEN_TIE}\n")
    with pytest.raises(InputError, match="only the neighbour at the from bus of a tie can switch"):
        read_region_bundle(folders / "BE")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "it has format 2"),
        ('"usage"', '"use"', "damaged"),
        ("[-16, 16]", "[-17, 16]", "'turn it' needs positions that its control has"),
        ('"shift"', '"tap"', "'turn it' must move a control"),
        ('"closable": [', '"closable": [99,', "no branch 99"),
    ],
)
def test_an_edited_file_of_remedies_is_checked(split, old, new, cause):
    path = split[1] / "BE" / "remedies.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"remedies.json: .*{cause}"):
        read_region_bundle(path.parent)


def test_inspect_counts_the_actions_and_the_flows_and_lists_a_crac_s_faults(split, crac_file):
    division, folders = split
    whole = inspect_scenario(
        load_scenario(division.scenario.case, objective="margin", crac=crac_file(**KEYS))
    )
    assert (whole.actions, whole.monitored_flows, whole.contingencies, whole.faults) == (2, 1, 2, [])
    own = inspect_bundle(folders / "BE", {})
    assert (own.actions, own.monitored_flows, own.controls, own.faults) == (1, 0, 1, [])
    faulty = load_scenario(division.scenario.case, objective="margin", crac=crac_file(version="9.0"))
    assert "version '9.0'" in inspect_scenario(faulty).faults[0]


def test_a_series_is_not_taken_up_with_other_remedies(divided):
    cheaper = KEYS | {"pstRangeActions": [KEYS["pstRangeActions"][0] | {"activationCost": 1}]}
    assert divided(**KEYS).series_digest == divided(**KEYS).series_digest != divided(**cheaper).series_digest


def test_operators_who_name_one_contingency_give_it_one_number(two_countries, crac_file, tmp_path):
    joints, tie = [], "BDELTA11 XBORDR11 1 + FALPHA11 XBORDR11 1"
    for country, other, others in (("FR", "BE", ("BGAMMA", "BDELTA")), ("BE", "FR", ("FALPHA", "FBETA"))):
        lines = two_countries.read_text().splitlines(keepends=True)
        own = (line for line in lines if not any(word in line for word in (*others, f"##Z{other}")))
        (model := tmp_path / f"{country}.uct").write_text("".join(own))
        crac = crac_file(
            flowCnecs=[{"id": "f", "networkElementId": tie, "contingencyId": "in France"} | WATCHED]
        )
        scenario = load_scenario(model, objective="margin", crac=crac)
        write_own_bundle(tmp_path / country, scenario, country, "tcp://127.0.0.1:5570")
        joints.append({own.name: (own.joint, len(own.branches)) for own in own_outages(tmp_path / country)})
        (flow,) = read_region_bundle(tmp_path / country).region.grid.remedies.monitored
        assert (flow.end, flow.low == -inf) == ((0, False) if country == "FR" else (1, True))
    first, second = (number for number, _ in joints[0].values())
    assert first != second
    assert joints == [
        {"in Belgium": (first, 0), "in France": (second, 1)},
        {"in Belgium": (first, 1), "in France": (second, 0)},
    ]


ROWS, NAMES, NUMBERS = st.integers(1, 3), st.text(min_size=1), st.floats(allow_nan=False)
SETTINGS = st.builds(Setting, st.just("switch"), ROWS, st.sampled_from([0.0, 1.0]))
USAGES = st.builds(Usage, st.booleans(), st.booleans(), st.tuples(NAMES))
ACTIONS = st.builds(NetworkAction, NAMES, st.tuples(SETTINGS), USAGES, st.floats(0, 1e9))
FLOWS = st.builds(MonitoredFlow, NAMES, ROWS, st.integers(0, 1), st.just("outage"), NAMES, NUMBERS, NUMBERS)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(actions=st.tuples(ACTIONS), flows=st.none() | st.lists(FLOWS, max_size=2).map(tuple))
def test_remedies_are_strict_json_and_read_back_exactly(tmp_path_factory, triangle, actions, flows):
    folder, remedies = tmp_path_factory.mktemp("own"), Remedies(actions, (), flows, (2,))
    write_remedies(folder, remedies)
    json.loads((folder / "remedies.json").read_text(), parse_constant=pytest.fail)
    assert read_remedies(folder, to_grid(triangle())) == remedies
