"""The referee finds what pypowsybl and OpenRAO are known to find, and can say no."""

import csv
import runpy
from math import inf, sqrt
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore")

BENCHMARK = Path(__file__).parents[1] / "benchmarks" / "openrao.py"


def test_the_security_analysis_of_rts_has_its_known_overloads(referee, shared):
    network = referee.load(shared("rts-gmlc") / "published" / "RTS-GMLC.RAW")
    found = referee.security_analysis(network, referee.single_outages(network))
    worst = [
        (round(max(own.values()), 1), name, max(own, key=own.get))
        for name, own in found.items()
        if name and own
    ]
    assert sum(percent > 100 for percent, _, _ in worst) == 18
    assert sorted(worst, reverse=True)[:3] == [
        (151.9, "L-208-210-1", "L-208-209-1"),
        (138.9, "L-208-209-1", "L-208-210-1"),
        (125.5, "L-107-203-1", "L-107-108-1"),
    ]


def test_load_flows_find_the_twelve_nodes_secure_and_their_tight_copy_not(referee, shared, tmp_path):
    result = {"goal": "actions", "actions": []}
    referee.load(shared("formats") / "TestCase12Nodes.uct").save(secure := tmp_path / "secure.xiidm")
    referee.load(shared("actions") / "grids" / "twelve-nodes-tight.uct").save(
        tight := tmp_path / "tight.xiidm"
    )
    verdict = referee.judge(secure, result, referee.single_outages(referee.load(secure)))
    assert verdict.secure()
    assert verdict.loading_percent == pytest.approx(87, abs=0.5)
    assert not referee.judge(tight, result, {}).secure()
    assert referee.judge(tight, result, {}).loading_percent == pytest.approx(114, abs=0.5)


@pytest.fixture
def two_lines(referee, tmp_path):
    """Two lines of 100 MVA, and 130 for a while, bring 120 MW to a town whose own unit gives 30 MW more."""
    network = referee.pypowsybl.network.create_empty()
    network.create_substations(id="S")
    for name, mw in (("plant", 120), ("town", 30)):
        network.create_voltage_levels(
            id=f"{name} level", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=100
        )
        network.create_buses(id=name, voltage_level_id=f"{name} level")
        place = {"voltage_level_id": f"{name} level", "bus_id": name, "min_p": 0, "max_p": 200}
        network.create_generators(
            id=f"{name} unit", **place, target_p=mw, target_v=100, voltage_regulator_on=True
        )
    network.create_loads(
        id="load", **{key: place[key] for key in ("voltage_level_id", "bus_id")}, p0=150, q0=0
    )
    ends = {
        "voltage_level1_id": "plant level",
        "bus1_id": "plant",
        "voltage_level2_id": "town level",
        "bus2_id": "town",
    }
    for name in "ab":
        network.create_lines(id=name, **ends, r=0, x=1)
        limits = {
            "value": [1000 / sqrt(3), 1300 / sqrt(3)],
            "acceptable_duration": [-1, 600],
            "name": ["p", "t"],
        }
        network.create_operational_limits(
            element_id=[name] * 2, side=["ONE"] * 2, type=["CURRENT"] * 2, **limits
        )
    network.save(path := tmp_path / "solved.xiidm")
    return path


def curative(kind, element, before, after):
    return {"kind": kind, "element": element, "contingency": "a", "before": before, "after": after}


@pytest.mark.parametrize(
    ("goal", "actions", "percent", "instant"),
    [
        ("redispatch", [], 120 / 1.3, "outage"),
        ("actions", [], 120, "curative"),
        ("actions", [curative("redispatch", "town unit", 30, 60)], 105, "curative"),  # both give up 15 MW
        ("actions", [curative("shedding", "town", 150, 120)], 105, "curative"),
        ("actions", [curative("redispatch", "town unit", 30, 130)], 120 / 1.3, "outage"),
    ],
)
def test_each_instant_has_its_own_actions_and_limits(referee, two_lines, goal, actions, percent, instant):
    result = {"goal": goal, "actions": actions, "buses": []}
    verdict = referee.judge(two_lines, result, {"a": ["a"]}, curative=True)
    assert verdict.loading_percent == pytest.approx(percent, abs=0.01)
    assert verdict.loading_at == ("a", instant, "b")
    assert verdict.secure() == (percent < 100)


def test_a_voltage_outside_its_limits_and_a_load_flow_that_fails_are_not_secure(referee, two_lines):
    actions = [curative("voltage", f"{name} unit", 1.0, 1.12) for name in ("plant", "town")]
    verdict = referee.judge(two_lines, {"goal": "redispatch", "actions": actions}, {"a": ["a"]})
    assert (verdict.voltage_excess_pu, verdict.secure()) == (pytest.approx(0.02), False)
    actions = [curative("shedding", "town", 150, 500)]
    result = {"goal": "redispatch", "actions": actions, "buses": []}
    assert referee.judge(two_lines, result, {"a": ["a"]}).loading_percent == inf


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("nothing", "switch", "FFR1AA1  FFR3AA1  1", None, 0), "has no action"),
        (("open_fr1_fr3", "switch", "FFR1AA1  FFR3AA1  1", "co1_fr2_fr3_1", 0), "may not be used"),
        (("open_fr1_fr3", "switch", "FFR1AA1  FFR2AA1  1", None, 0), "cannot set"),
        (("open_fr1_fr3", "switch", "FFR1AA1  FFR3AA1  1", "no outage", 0), "no contingencies"),
        (("pst_fr", "shift", "FFR2AA1  FFR4AA1  1", None, -6), "cannot set"),  # ten taps from 5
    ],
)
def test_an_action_that_the_crac_does_not_allow_is_refused(referee, shared, row, cause):
    folder = shared("actions") / "openrao"
    scenario = referee.Scenario(folder / "TestCase16Nodes.uct", folder / "SL_ep13us2case4.json")
    action = dict(zip(("action", "kind", "element", "contingency", "after"), row, strict=True))
    with pytest.raises(referee.RefusedError, match=cause):
        scenario.margin([action | {"position": action["after"]}])


@pytest.mark.slow
def test_the_margins_are_openraos_before_its_actions_and_after_them(referee, shared):
    folder, benchmark = shared("actions") / "openrao", runpy.run_path(str(BENCHMARK))
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 37
    for row in rows:
        files = folder / row["network"], folder / row["crac"], row["formulation"] == "dc"
        scenario = referee.Scenario(*files)
        assert scenario.margin() == pytest.approx(float(row["before"]), abs=0.06), row
        found = benchmark["run_openrao"](*files, second_pass=True)
        margin = scenario.margin(benchmark["actions_of"](found, scenario))
        assert margin == pytest.approx(-found.get_cost_results().functional_cost["curative"], abs=0.01), row
        assert margin > float(row["margin"]) - 0.06, row
