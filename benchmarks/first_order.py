"""Rounds and cost of the first-order methods on nine PGLib cases, as a Markdown table.

python benchmarks/first_order.py [SETTING ...]
"""

import sys

from sweep import NAMED

import tieline
from tieline.formats.pglib import baseline

CASES = {case: regions for case, regions in NAMED.items() if baseline(case).buses <= 300}
SETTINGS = {
    "admm": {"name": "admm"},
    "overlap": {"name": "admm", "coupling": "overlap"},
    "two-level": {"name": "two-level"},
}


def measure(case: str, setting: str) -> str:
    result = tieline.solve(case, CASES[case], method=SETTINGS[setting])
    if not result.converged:
        return f"{result.status} after {result.rounds}, mismatch {result.mismatch:.0e}"
    return f"{result.rounds}, {100 * (result.objective / baseline(case).ac_cost - 1):+z.3f}%"


def main() -> None:
    settings = sys.argv[1:] or list(SETTINGS)
    if unknown := set(settings) - set(SETTINGS):
        sys.exit(f"no setting {unknown.pop()}; choose from {', '.join(SETTINGS)}")
    print(f"| Case | Regions | {' | '.join(settings)} |\n{'|---' * (2 + len(settings))}|")
    for case, regions in CASES.items():
        cells = [measure(case, setting) for setting in settings]
        print(f"| {case} | {regions} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
