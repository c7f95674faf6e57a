"""Compare a relaxation's gaps with PGLib's BASELINE.md. Exits 1 if any is off by over 0.05 points."""

import argparse
import sys
import warnings

import tieline
from tieline.errors import TielineWarning
from tieline.formats import pglib

TOLERANCE = 0.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulation", nargs="?", default="soc", choices=["soc", "qc"])
    parser.add_argument("--max-buses", type=int, default=300)
    parser.add_argument("--method", default="central")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", TielineWarning)
    differences = []
    for name in pglib.names():
        published = pglib.baseline(name)
        if published.buses > arguments.max_buses:
            continue
        result = tieline.solve(name, method=arguments.method, formulation=arguments.formulation)
        known = getattr(published, f"{arguments.formulation}_gap_percent")
        gap = 100 * (1 - result.objective / published.ac_cost) if result.converged else float("inf")
        differences.append(abs(gap - known))
        print(f"{name:28} {result.status:12} {gap:7.3f}%  PGLib {known:6.2f}%", flush=True)
    within = sum(difference <= TOLERANCE for difference in differences)
    print(f"{within} of {len(differences)} within {TOLERANCE} points; the worst by {max(differences):.3f}")
    return int(within < len(differences))


if __name__ == "__main__":
    sys.exit(main())
