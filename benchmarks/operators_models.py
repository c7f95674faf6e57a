"""Solve operators' models undivided and by region, and run pypowsybl's load flow on each solved.xiidm.

    python benchmarks/operators_models.py MODEL ... [--objective redispatch]

Exits 1 unless, for each, the load flow has our voltages within 1e-4 p.u. and breaks no limit by 0.1%, and
either the costs agree within 0.01% or the model is infeasible as given and is solved with priced imbalance.
"""

import argparse
import sys
import tempfile
import time
import warnings
from math import inf
from pathlib import Path
from typing import Any

import pypowsybl

import tieline
from tieline.formats.sources import load_case

IMBALANCE_PRICE = 1000.0


def load_flow(path: Path) -> tuple[float, float]:
    """How far its voltages are from those in the file, and its worst current as a share of the limit."""
    network = pypowsybl.network.load(path)
    before = network.get_buses()
    options: dict[str, Any] = {"distributed_slack": False, "use_reactive_limits": False}
    # Its own tolerance, 1e-4, leaves errors of 6e-4.
    options["provider_parameters"] = {"newtonRaphsonConvEpsPerEq": "1e-8"}
    every_island = pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    parameters = pypowsybl.loadflow.Parameters(**options, component_mode=every_island)
    # It does not take up an island that has no generator.
    islands = pypowsybl.loadflow.run_ac(network, parameters)
    if any(island.status.name not in ("CONVERGED", "NO_CALCULATION") for island in islands):
        return inf, inf
    tried = [island.synchronous_component_num for island in islands if island.status.name != "NO_CALCULATION"]
    before = before[before.synchronous_component.isin(tried)]
    kv = network.get_voltage_levels().nominal_v[before.voltage_level_id].to_numpy()
    gap = ((network.get_buses().v_mag[before.index] - before.v_mag).abs() / kv).max(skipna=False)
    return float(gap), _worst_loading(network)


def _worst_loading(network: Any) -> float:
    currents = {(name, "NONE"): current for name, current in network.get_boundary_lines().i.items()}
    for table in (network.get_branches(), network.get_3_windings_transformers()):
        for side, column in (("ONE", "i1"), ("TWO", "i2"), ("THREE", "i3")):
            currents |= {(name, side): current for name, current in table.get(column, {}).items()}
    shares = [
        currents[name, side] / limit
        for (name, side, kind, duration, _), limit in network.get_loading_limits().value.items()
        if kind == "CURRENT" and duration == -1
    ]
    return max((share for share in shares if share >= 0), default=0.0)


def check(model: Path, objective: str) -> bool:
    began = time.process_time()
    areas = len(set(load_case(model).bus[:, 6]))
    reading, options = time.process_time() - began, {"objective": objective}
    central = tieline.solve(model, method="central", **options)
    if central.status == "infeasible":
        options["imbalance_price"] = IMBALANCE_PRICE
        central = tieline.solve(model, method="central", **options)
    with tempfile.TemporaryDirectory() as folder:
        split = tieline.solve(model, "areas" if areas > 1 else 2, out=Path(folder, "run"), **options)
        print(f"{model.name:36}read in {reading:.1f} s  {central.status:12}{split.status:12}", end="")
        if not (central.converged and split.converged):
            print(flush=True)
            return False
        voltage, loading = load_flow(Path(folder, "run", "solved.xiidm"))
    cost = (split.objective - central.objective) / max(abs(central.objective), 1)
    priced = "  with imbalance" if len(options) > 1 else ""
    print(f"{split.rounds:3} rounds  cost {central.objective:.6g} {cost:+.0e}", end="")
    print(f"  voltage {voltage:.1e}  loading {loading:.4f}{priced}")
    return (abs(cost) <= 1e-4 or bool(priced)) and voltage <= 1e-4 and loading <= 1.001


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--objective", default="losses")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    passed = [check(model, arguments.objective) for model in arguments.models]
    print(f"{sum(passed)} of {len(passed)} models pass")
    sys.exit(not all(passed))
