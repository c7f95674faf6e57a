"""Solve many PGLib cases by region with the default settings, and compare with PGLib's costs.

Each result is kept as soon as it is known, so the sweep can be stopped, and goes on where it stopped.
Whether a `converged` solution really balances every bus is checked with PYPOWER's admittance matrix.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from pypower.makeYbus import makeYbus

from tieline.files import write_atomically
from tieline.formats import pglib
from tieline.formats.sources import load_case
from tieline.models.grid.tables import positions

TOLERANCE = 1e-4
NAMED = {
    "case14_ieee": 2,
    "case24_ieee_rts": "areas",
    "case30_ieee": 3,
    "case39_epri": "areas",
    "case57_ieee": 3,
    "case73_ieee_rts": "areas",
    "case118_ieee": 4,
    "case179_goc": "areas",
    "case300_ieee": 4,
    "case588_sdet": "areas",
    "case1354_pegase": 8,
} | {f"case{buses}_rte": 12 for buses in (1888, 1951, 2848, 2868, 6468, 6515)}


def suites() -> dict[str, tuple[float, list[list[str]]]]:
    """By name: the cost above PGLib's that is allowed, in percent, and the arguments of each solve."""
    up_to_3120 = [name for name in pglib.names() if pglib.baseline(name).buses <= 3120]
    return {
        "pglib": (0.1, [[name] for name in sorted(up_to_3120, key=lambda name: pglib.baseline(name).buses)]),
        "admm": (0.1, [[name, "--method=admm"] for name in up_to_3120 if pglib.baseline(name).buses <= 300]),
        "named": (0.01, [[name, f"--regions={regions}"] for name, regions in NAMED.items()]),
        "partitions": (
            0.01,
            [
                [name, f"--regions={regions}", f"--partition-seed={seed}"]
                for name in ("case118_ieee", "case300_ieee")
                for regions in (2, 3, 5, 8, 16)
                for seed in range(1, 6)
            ],
        ),
    }


def imbalance(name: str, result: dict[str, Any]) -> float:
    """The worst power mismatch at any bus, in p.u."""
    case = load_case(name)
    numbers = np.array([row["bus"] for row in result["buses"]])
    bus = case.bus[positions(case.bus[:, 0].astype(int), numbers)]
    branch = case.branch[[row["row"] - 1 for row in result["branches"]]]
    bus[:, 0] = np.arange(len(bus))
    for end in (0, 1):
        branch[:, end] = positions(numbers, branch[:, end].astype(int))
    voltage = np.array([row["vm_pu"] * np.exp(1j * np.radians(row["va_deg"])) for row in result["buses"]])
    injected = -(bus[:, 2] + 1j * bus[:, 3])
    at = positions(numbers, np.array([row["bus"] for row in result["generators"]]))
    np.add.at(injected, at, [row["pg_mw"] + 1j * row["qg_mvar"] for row in result["generators"]])
    left = injected / case.base_mva - voltage * np.conj(makeYbus(case.base_mva, bus, branch)[0] @ voltage)
    return float(np.abs([left.real, left.imag]).max())


def solve(arguments: list[str], seconds: float) -> dict[str, Any]:
    command = [sys.executable, "-m", "tieline", "solve", *arguments, "--json"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        return {"status": "timed_out", "regions": 0, "rounds": 0, "gap_percent": None, "imbalance": None}
    result = json.loads(done.stdout)
    converged, published = result["status"] == "converged", pglib.baseline(arguments[0]).ac_cost
    return {
        "status": result["status"],
        "regions": len(result["regions"]),
        "rounds": result["rounds"],
        "gap_percent": 100 * (result["objective"] / published - 1) if converged else None,
        "imbalance": imbalance(arguments[0], result) if converged else None,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", default="pglib", choices=list(suites()))
    parser.add_argument("--out", type=Path, default=Path("runs/sweep"), help="where the results are kept")
    parser.add_argument("--seconds", type=float, default=900, help="allowed for one solve")
    options = parser.parse_args()
    allowed, solves = suites()[options.suite]
    path = options.out / f"{options.suite}.json"
    rows = json.loads(path.read_text()) if path.exists() else {}
    for arguments in solves:
        key = " ".join(arguments)
        if key not in rows:
            rows[key] = solve(arguments, options.seconds)
            write_atomically(path, json.dumps(rows, indent=1))
        row = rows[key]
        gap = "" if row["gap_percent"] is None else f"{row['gap_percent']:+.4f}%"
        print(
            f"{key:48} {row['regions']:3} regions {row['status']:12} {row['rounds']:4} rounds {gap}",
            flush=True,
        )

    converged = {key: row for key, row in rows.items() if row["status"] == "converged"}
    false = [key for key, row in converged.items() if row["imbalance"] > TOLERANCE]
    good = [key for key, row in converged.items() if row["gap_percent"] <= allowed and key not in false]
    rounds = [rows[key]["rounds"] for key in good] or [0]
    print(f"{len(good)} of {len(rows)} converged within {allowed}% of PGLib's cost or lower")
    print(f"rounds: median {median(rounds):g}, most {max(rounds)}")
    print("the others:", ", ".join(key for key in rows if key not in good) or "none")
    print("falsely converged:", ", ".join(false) or "none")
    return int(bool(false))


if __name__ == "__main__":
    sys.exit(main())
