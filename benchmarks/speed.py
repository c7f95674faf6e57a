"""Rounds, times and memory of solving by region, beside `central` and PYPOWER. Run it on an idle machine.

Every time is a ratio of two measured in this run. A case gets its learned rows from a study of it.
"""

import argparse
import multiprocessing
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from measuring import Measured, bench, markdown
from pypower.api import ppoption, runopf

import tieline
from tieline.files import write_atomically
from tieline.formats import pglib
from tieline.formats.sources import load_case
from tieline.local.manifest import read_manifest
from tieline.models.grid.convert import to_grid
from tieline.protocol.study import Sample
from tieline.scenarios.bundle import coordinator_folder, read_coordinator_bundle
from tieline.scenarios.sampling import draw_loads

CASES = ["case118_ieee/4", "case1888_rte/12", "case2848_rte/12", "case6468_rte/12"]
# The rounds that PowerModelsADA publishes for its ADMM, tuned case by case.
PUBLISHED = {
    ("case14_ieee", 2): 14,
    ("case24_ieee_rts", "areas"): 97,
    ("case30_ieee", 3): 24,
    ("case39_epri", "areas"): 89,
    ("case73_ieee_rts", "areas"): 61,
    ("case179_goc", "areas"): 66,
    ("case300_ieee", 4): 66,
    ("case588_sdet", "areas"): 871,
}
OTHER_EXCHANGES = 4  # of a solve, besides its rounds: Load, Begin, Check and Finish


def against_published_rounds() -> str:
    """By that package's rule: `mismatch_l2` under 0.01, and the cost within 1%."""
    columns, total = [], 0
    for (name, regions), published in PUBLISHED.items():
        result, cost = tieline.solve(name, regions), pglib.baseline(name).ac_cost
        rounds = next(
            r.round for r in result.history if r.mismatch_l2 < 0.01 and abs(r.objective / cost - 1) < 0.01
        )
        total += rounds
        row = {"Case": name.partition("_")[0], "Regions": str(len(result.regions))}
        columns.append(row | {"PowerModelsADA's ADMM": str(published), "Tieline": str(rounds)})
    return markdown(
        [
            *columns,
            {"Case": "sum", "PowerModelsADA's ADMM": str(sum(PUBLISHED.values())), "Tieline": str(total)},
        ]
    )


def cold(name: str, regions: int, repeats: int, pypower_seconds: float) -> dict[str, str]:
    pairs = [(_first(name, method="central"), _first(name, regions=regions)) for _ in range(repeats)]

    def ratio(split: Any, whole: Any = lambda m: m.outcome.seconds.solve) -> str:
        return f"{median(split(ours) / whole(central) for central, ours in pairs):.2f}"

    central, ours = pairs[0]
    outcome, exchanges = ours.outcome, ours.outcome.rounds + OTHER_EXCHANGES
    central_seconds = median(pair[0].outcome.seconds.solve for pair in pairs)
    return {
        "Case": f"{name}, {regions} regions",
        "`central`'s solve (s), the unit below": f"{central_seconds:.2f}",
        "Cost above `central`'s (%)": f"{100 * (outcome.objective / central.outcome.objective - 1):.4f}",
        "Cold: rounds": str(outcome.rounds) if outcome.status == "converged" else outcome.status,
        "Cold: wall time": ratio(lambda m: m.outcome.seconds.solve),
        "Cold: critical path": ratio(lambda m: m.outcome.seconds.critical_path),
        "Cold: CPU of all regions and the coordinator": ratio(
            lambda m: m.outcome.usage.regions + m.outcome.usage.coordinator
        ),
        "Coordinator's share of the critical path": ratio(
            lambda m: m.outcome.usage.coordinator / m.outcome.seconds.critical_path, lambda m: 1
        ),
        "Set-up, over `central`'s": ratio(lambda m: m.setup, lambda m: m.setup),
        "Peak memory (MB): largest agent, `central`": ", ".join(
            f"{max(m.outcome.usage.peak_bytes) / 1e6:.0f}" for m in (ours, central)
        ),
        "Busiest link (kB per round)": f"{ours.most_bytes / outcome.rounds / 1e3:.1f}",
        "Added by a link of 1, 20, 100 ms (s)": ", ".join(
            f"{exchanges * milliseconds / 1e3 + ours.most_bytes * 8 / 100e6:.2f}"
            for milliseconds in (1, 20, 100)
        ),
        "PYPOWER's `runopf`": _pypower(name, central_seconds, pypower_seconds),
    }


def learned(name: str, study: Path, samples: int) -> dict[str, str]:
    """On fresh samples of the paper's kind.

    The warm `central` is given what a study would give it: the solution for the same factor with other noise.
    """
    grid = to_grid(load_case(name))
    scale = read_coordinator_bundle(coordinator_folder(study)).settings.dataset.scale
    factors = np.linspace(*scale, samples + 2)[1:-1]

    def drawn(seed: int) -> list[dict[int, Any]]:
        tables = (
            draw_loads(grid, "", Sample(i, seed=seed, factor=f, noise=0.01)).buses
            for i, f in enumerate(factors)
        )
        return [
            dict(zip(b.number.tolist(), np.column_stack([b.pd, b.qd]) * grid.base_mva, strict=True))
            for b in tables
        ]

    def timed(result: tieline.Result) -> tuple[float, int]:
        return result.seconds.solve if result.converged else np.inf, result.rounds

    loads, neighbours = drawn(2**30), drawn(2**30 + 1)
    central, warm, ours, from_cold = [], [], [], []
    with tieline.launch(name, method="central") as whole, tieline.launch(name, start=study) as split:
        regions = len(split.solve(neighbours[0]).regions)  # this also reads the models
        for load, neighbour in zip(loads, neighbours, strict=True):
            whole.solve(neighbour, start="cold")
            warm.append(timed(whole.solve(load, start="last")))
            central.append(timed(whole.solve(load, start="cold")))
            ours.append(timed(split.solve(load)))
            from_cold.append(timed(split.solve(load, start="cold")))
    command = ["solve", name, f"--regions={regions}", f"--scale={factors[len(factors) // 2]}"]
    whole_command = median(_command(*command, f"--start={study}") / _command(*command) for _ in range(3))

    def over_central(rows: list[tuple[float, int]]) -> str:
        return f"{median(row[0] / base[0] for row, base in zip(rows, central, strict=True)):.2f}"

    return {
        "Samples: rounds cold, learned": ", ".join(
            f"{median(r[1] for r in rows):g}" for rows in (from_cold, ours)
        ),
        "Samples: wall time, learned": over_central(ours),
        "Samples: wall time, warm-started `central`": over_central(warm),
        "Whole command: learned over cold": f"{whole_command:.2f}",
    }


def admm_overhead() -> str:
    with bench("case118_ieee", regions=4, method="admm") as running:
        running.solve()
        solves = [running.solve(keep="nothing") for _ in range(3)]
    ratio = median(solve.cpu / solve.outcome.usage.ipopt for solve in solves)
    return f"A warm round of admm on case118, in CPU of all processes: {ratio:.2f} times its Ipopt time."


def _first(name: str, **keys: Any) -> Measured:
    with bench(name, **keys) as running:
        return running.solve()


def _command(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "tieline", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def _runopf(name: str) -> tuple[bool, float]:
    case = load_case(name)
    tables = {table: getattr(case, table).copy() for table in ("bus", "gen", "branch", "gencost")}
    began = time.perf_counter()
    solved = runopf(tables | {"version": "2", "baseMVA": case.base_mva}, ppoption(VERBOSE=0, OUT_ALL=0))
    return bool(solved["success"]), time.perf_counter() - began


def _pypower(name: str, unit: float, limit: float) -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            success, seconds = pool.apply_async(_runopf, (name,)).get(limit)
        except multiprocessing.TimeoutError:
            return f"stopped at {limit / unit:.0f}"
    return f"{seconds / unit:.1f}" if success else f"fails after {seconds / unit:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="each as CASE/REGIONS")
    parser.add_argument("--study", action="append", default=[], type=Path, help="a trained study's folder")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--samples", type=int, default=7)
    parser.add_argument("--pypower-seconds", type=float, default=60)
    parser.add_argument("--out", type=Path, default=Path("runs/speed.md"))
    options = parser.parse_args()
    studies = {}
    for folder in options.study:
        if (manifest := read_manifest(folder)) is None:
            parser.error(f"{folder} holds no study")
        studies[manifest.case] = folder
    columns = []
    for name, _, regions in (case.partition("/") for case in options.cases):
        columns.append(cold(name, int(regions), options.repeats, options.pypower_seconds))
        if name in studies:
            columns[-1] |= learned(name, studies[name], options.samples)
        print(markdown(columns[-1:]), file=sys.stderr, flush=True)
    text = "\n\n".join([markdown(columns), against_published_rounds(), admm_overhead()]) + "\n"
    write_atomically(options.out, text)
    print(text, end="")


if __name__ == "__main__":
    main()
