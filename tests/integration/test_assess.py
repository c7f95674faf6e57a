"""`assess` finds what pypowsybl's security analysis finds, within one point of loading."""

import csv
import json
from collections import defaultdict

import pytest

import tieline

pytestmark = pytest.mark.filterwarnings("ignore")

POINT = 1.0


def listed(network, contingencies, path):
    """Write contingencies as Tieline names their parts: a tie's halves, and the windings of three."""
    parts = {
        name.strip(): [f"{name.strip()} winding {k}" for k in "123"]
        for name in network.get_3_windings_transformers().index
    }
    for tie in network.get_tie_lines().itertuples():
        parts[tie.Index.strip()] = [tie.boundary_line1_id.strip(), tie.boundary_line2_id.strip()]
    units = {name.strip() for name in network.get_generators().index}
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["contingency", "branch", "generator"])
        for name, (element,) in contingencies.items():
            rows = (
                [["", element]]
                if element in units
                else [[part, ""] for part in parts.get(element, [element])]
            )
            writer.writerows([name, *row] for row in rows)
    return path


def differences(result, expected, halves=()):
    """Say what a result misses, what it has in excess, and which of its loadings are wrong.

    Where pypowsybl's own load flow fails, there is nothing to compare with. CGMES also limits the `halves` of
    ties at the border, which pypowsybl does not read, so in the intact grid their flows are compared.
    """
    overloads, found = defaultdict(dict), []
    for row in (row for row in result["violations"] if expected[row["contingency"]] is not None):
        if row["kind"] == "loading":
            overloads[row["contingency"]][row["element"]] = row["loading_percent"]
        elif row["kind"] == "diverged":
            found.append(f"{row['contingency']}: it diverged, and pypowsybl solves it")
    for name, loadings in expected.items():
        missed = [
            own
            for own, percent in (loadings or {}).items()
            if percent > 100 + POINT and own not in overloads[name]
        ]
        found += [f"{name}: {own} is missed, at {loadings[own]:.1f}%" for own in missed]
    claims = [(name, element, percent) for name, own in overloads.items() for element, percent in own.items()]
    claims += [(row["contingency"], row["element"], row["before_percent"]) for row in result["loadings"]]
    claims += [
        (None, row["name"], row["loading_percent"])
        for row in result["branches"]
        if row["name"] in expected[None] and row["name"] not in halves
    ]
    for name, element, percent in (claim for claim in claims if expected[claim[0]] is not None):
        if percent is None or abs(percent - expected[name].get(element, 0.0)) > POINT:
            found.append(f"{name}: {element} is at {expected[name].get(element)}%, and not at {percent}%")
    return found


@pytest.mark.parametrize(
    ("folder", "model", "regions", "every_branch", "secure"),
    [
        pytest.param("rts-gmlc", "published/RTS-GMLC.RAW", "areas", True, False, marks=pytest.mark.slow),
        ("formats", "TestCase12Nodes.uct", "countries", True, True),
        ("actions", "grids/twelve-nodes-tight.uct", "countries", False, False),
        pytest.param("formats", "microgrid-assembled", "countries", False, False, marks=pytest.mark.slow),
    ],
)
def test_assess_misses_nothing_and_adds_nothing(
    referee, shared, tmp_path, folder, model, regions, every_branch, secure
):
    network = referee.load(path := shared(folder) / model)
    outages = referee.single_outages(network, generators=not every_branch)
    contingencies = "all" if every_branch else listed(network, outages, tmp_path / "outages.csv")
    result = tieline.solve(path, regions, contingencies=contingencies, assess=True)
    assert (result.status, result.goal, result.secure) == ("converged", "assess", secure), result.message
    assert len(result.regions) > 1
    assert not result.actions
    expected = referee.security_analysis(network, outages)
    referee.loadflow.run_ac(network, referee.parameters())
    halves = {own.Index: own for own in network.get_boundary_lines().itertuples() if own.paired}
    assert differences(json.loads(result.to_json()), expected, halves) == []
    flows = {row.name: (row.pf_mw, row.qf_mvar) for row in result.branches}
    for name, half in halves.items():
        assert flows[name] == pytest.approx((half.p, half.q), abs=1)


def test_the_comparison_sees_what_is_missed_added_or_wrong():
    def overload(element, percent):
        return {"contingency": "a", "kind": "loading", "element": element, "loading_percent": percent}

    def count(*violations):
        result = {"violations": violations, "loadings": [], "branches": []}
        return len(differences(result, {None: {}, "a": {"b": 120.0, "c": 90.0}}))

    assert count(overload("b", 120.5)) == 0
    assert count() == count(overload("b", 122)) == count(overload("b", 120), overload("c", 101)) == 1
