"""Ever larger grids in regions of about the same size: what each agent and the coordinator need.

Run it on an idle machine with 16 GB of memory. It takes about five minutes on two cores.
"""

import argparse
from statistics import mean, median

from measuring import bench, markdown

from tieline.formats import pglib

CASES = ["case1888_rte/4", "case6468_rte/12", "case13659_pegase/32", "case30000_goc/64"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="each as CASE/REGIONS; the first is the unit")
    columns, unit = [], None
    for name, _, regions in (case.partition("/") for case in parser.parse_args().cases):
        with bench(name, regions=int(regions)) as running:
            outcome = running.solve().outcome
        usage, count = outcome.usage, len(outcome.regions)
        per_round = usage.regions / count / outcome.rounds
        buses = mean(region.buses for region in outcome.regions)
        unit = unit or per_round
        above = 100 * (outcome.objective / pglib.baseline(name).ac_cost - 1)
        columns.append(
            {
                "Case": f"{name}, {count} regions",
                "Per region: buses, copies": f"{buses:.0f}, {len(outcome.names) / count:.0f}",
                "Rounds": str(outcome.rounds) if outcome.status == "converged" else outcome.status,
                "Cost above PGLib's (%)": f"{above:.3f}",
                "An agent's CPU time per round, over the first case's": f"{per_round / unit:.2f}",
                "Peak memory (MB): median agent, largest": (
                    f"{median(usage.peak_bytes) / 1e6:.0f}, {max(usage.peak_bytes) / 1e6:.0f}"
                ),
                "Coordinator's share of the critical path": (
                    f"{usage.coordinator / outcome.seconds.critical_path:.2f}"
                ),
            }
        )
    print(markdown(columns))


if __name__ == "__main__":
    main()
