"""Rounds and cost of the first-order methods with their defaults, as Markdown.

python benchmarks/first_order.py [SETTING ...]     nine PGLib cases
python benchmarks/first_order.py french            admm on the three French grids
"""

import sys

from sweep import NAMED

import tieline
from tieline.formats.pglib import baseline

CASES = {case: regions for case, regions in NAMED.items() if baseline(case).buses <= 300}
FRENCH = {f"case{buses}_rte": 12 for buses in (1888, 2848, 6468)}
SETTINGS = {
    "admm": {"name": "admm"},
    "overlap": {"name": "admm", "coupling": "overlap"},
    "two-level": {"name": "two-level"},
    "atc": {"name": "atc"},
    "app": {"name": "app"},
}


def measure(grid: tieline.RunningGrid, case: str) -> str:
    result = grid.solve()
    if not result.converged:
        return f"{result.status} after {result.rounds}, mismatch {result.mismatch:.0e}"
    return f"{result.rounds}, {100 * (result.objective / baseline(case).ac_cost - 1):+z.3f}%"


def main() -> None:
    cases, settings = (
        (FRENCH, ["admm"]) if sys.argv[1:] == ["french"] else (CASES, sys.argv[1:] or list(SETTINGS))
    )
    if unknown := set(settings) - set(SETTINGS):
        sys.exit(f"no setting {unknown.pop()}; choose from {', '.join(SETTINGS)}")
    print(f"| Case | Regions | {' | '.join(settings)} |\n{'|---' * (2 + len(settings))}|")
    for case, regions in cases.items():
        cells = []
        for setting in settings:
            with tieline.launch(case, regions, method=SETTINGS[setting]) as grid:
                cells.append(measure(grid, case))
        print(f"| {case} | {regions} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
