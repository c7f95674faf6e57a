"""Solve OpenRAO's scenarios by country, and compare our worst margin with that of OpenRAO itself.

    python benchmarks/openrao.py FOLDER [NAME ...]

FOLDER holds the networks, the CRACs, and an expected.csv with the columns network, crac, formulation and,
if it is known, the target: the `margin` of OpenRAO's own tests. With NAMEs, only the scenarios whose network
or CRAC contains one are run.

Those tests differ in their parameters. So OpenRAO runs without its second preventive pass and with it, and
the first run that reaches the target is shown, beside the better of the two. All margins come from the load
flows of tests/referee.py. Both times include reading, and ours includes starting the regions' processes.

Exits 1 if we miss a target by more than OpenRAO's own tolerance, which is 5 A, 5 MW or 1.5%.
"""

import argparse
import csv
import io
import json
import runpy
import sys
import time
import warnings
from collections import Counter
from math import inf
from pathlib import Path
from typing import Any

import pypowsybl
from pypowsybl import rao

import tieline

REFEREE = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "referee.py"))
Row = dict[str, Any]


def tolerance(margin: float) -> float:
    return max(5.0, 0.015 * abs(margin))


def rao_parameters(dc: bool, second_pass: bool) -> Any:
    """OpenRAO seeks the greatest margin in every state, perhaps with a second preventive pass."""
    flow = {"version": "1.10", "dc": dc, "balanceType": "PROPORTIONAL_TO_GENERATION_P"}
    search = {
        "objective-function": {"curative-min-obj-improvement": 1e6},
        "range-actions-optimization": {"pst-model": "APPROXIMATED_INTEGERS"},
        "second-preventive-rao": {
            "execution-condition": "POSSIBLE_CURATIVE_IMPROVEMENT" if second_pass else "DISABLED"
        },
        "load-flow-and-sensitivity-computation": {
            "sensitivity-parameters": {"version": "1.0", "load-flow-parameters": flow}
        },
    }
    settings = {"version": "3.5", "objective-function": {"type": "MAX_MIN_MARGIN"}}
    text = json.dumps(settings | {"extensions": {"open-rao-search-tree-parameters": search}})
    return rao.Parameters.from_buffer_source(io.BytesIO(text.encode()))


def run_openrao(network: Path, crac: Path, dc: bool, second_pass: bool) -> Any:
    grid = pypowsybl.network.load(network)
    return rao.create_rao().run(rao.Crac.from_file_source(grid, crac), grid, rao_parameters(dc, second_pass))


def actions_of(found: Any, scenario: Any) -> list[Row]:
    """Return OpenRAO's actions as the rows of a result."""
    rows = []
    for own in found.get_network_action_results().itertuples():
        head = {"action": own.remedial_action_id, "contingency": own.contingency or None}
        for (kind, element), value in scenario.settings[own.remedial_action_id].items():
            rows.append(head | {"kind": kind, "element": element, "after": value, "position": value})
    for own in found.get_pst_range_action_results().itertuples():
        head = {"action": own.remedial_action_id, "contingency": own.contingency or None}
        element = scenario.shifter(own.remedial_action_id)
        rows.append(head | {"kind": "shift", "element": element, "position": own.optimized_tap})
    return rows


def our_margin(network: Path, crac: Path, formulation: str, scenario: Any) -> tuple[float, float, str]:
    """Return the margin of our actions, the seconds that they took, and a remark if something is wrong."""
    began = time.perf_counter()
    try:
        result = tieline.solve(network, "countries", crac=crac, objective="margin", formulation=formulation)
    except tieline.InputError as error:
        return -inf, time.perf_counter() - began, str(error)
    seconds = time.perf_counter() - began
    if not result.converged or result.objective is None:
        return -inf, seconds, f"{result.status}: {result.message}"
    try:
        margin = scenario.margin(actions := result.to_dict()["actions"])
    except REFEREE["RefusedError"] as error:
        return -inf, seconds, str(error)
    # Tieline's units share an imbalance by their PMAX, and OpenRAO's by their power.
    claimed = scenario.margin(actions, "PROPORTIONAL_TO_GENERATION_P_MAX")
    agrees = abs(claimed + result.objective) <= tolerance(claimed)
    return margin, seconds, "" if agrees else f"the result claims {-result.objective:.1f}"


def their_margin(
    network: Path, crac: Path, dc: bool, second_pass: bool, scenario: Any
) -> tuple[float, float]:
    """Return the margin of OpenRAO's actions, and the seconds that they took."""
    began = time.perf_counter()
    found = run_openrao(network, crac, dc, second_pass)
    seconds = time.perf_counter() - began
    return scenario.margin(actions_of(found, scenario)), seconds


def outcome(ours: float, theirs: float) -> str:
    lead = (ours - theirs) / tolerance(theirs)
    return "beaten" if lead > 1 else "reached" if lead >= -1 else "missed"


def compare(folder: Path, row: Row) -> tuple[str, str, float, float]:
    """Print a scenario's line. Return the outcomes against the target and the best, and both times."""
    network, crac, dc = folder / row["network"], folder / row["crac"], row["formulation"] == "dc"
    scenario = REFEREE["Scenario"](network, crac, dc)
    ours, our_seconds, remark = our_margin(network, crac, row["formulation"], scenario)
    runs = [their_margin(network, crac, dc, second_pass, scenario) for second_pass in (False, True)]
    best = max(margin for margin, _ in runs)
    target = float(row.get("margin") or best)
    theirs, their_seconds = next((run for run in runs if outcome(run[0], target) != "missed"), runs[-1])
    margins = "".join(f"{margin:9.1f}" for margin in (ours, target, theirs, best))
    times = f"{'MW' if dc else 'A':3}{our_seconds:9.2f}{their_seconds:10.2f}"
    print(f"{crac.stem:35}{margins} {times}  {outcome(ours, target)} {remark}", flush=True)
    return outcome(ours, target), outcome(ours, best), our_seconds, their_seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    if not (listing := arguments.folder / "expected.csv").is_file():
        parser.error(f"{listing} does not exist")
    listed = csv.DictReader(listing.read_text().splitlines())
    names = arguments.names or [""]
    if not (rows := [r for r in listed if any(n in r["network"] or n in r["crac"] for n in names)]):
        parser.error(f"{listing} has no such scenario")
    warnings.simplefilter("ignore")
    titles = "".join(f"{title:>9}" for title in ("Tieline", "target", "OpenRAO", "its best"))
    print(f"{'CRAC':35}{titles}    s Tieline s OpenRAO")
    targets, bests, ours, theirs = zip(*(compare(arguments.folder, row) for row in rows), strict=True)
    for title, count in (("targets", Counter(targets)), ("best margins of OpenRAO", Counter(bests))):
        counts = ", ".join(f"{count[word]} {word}" for word in ("reached", "beaten", "missed"))
        print(f"Of {len(rows)} {title}: {counts}")
    print(f"Tieline took {sum(ours):.1f} s, and OpenRAO {sum(theirs):.1f} s")
    sys.exit("missed" in targets)
