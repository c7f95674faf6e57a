"""Solve a series, and give its CPU time, memory over time, files, and each step that did not converge."""

import argparse
from pathlib import Path
from statistics import median

import psutil

import tieline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=500, help="how many steps lie between two lines")
    arguments = parser.parse_args()
    rounds = []
    with tieline.launch(arguments.scenario, out=arguments.out) as grid:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        print("CPU s and resident MB of: this process, the agents' parent, the coordinator, each agent")
        for count, (time, result) in enumerate(grid.solve_series(), 1):
            if result.converged:
                rounds.append(result.rounds)
            else:
                print(f"{time}: {result.status} after {result.rounds} rounds: {result.message}", flush=True)
            if count == 1 or count % arguments.every == 0:
                _show_usage(count, processes)
        _show_usage(count, processes)
    sizes = [path.stat().st_size for path in arguments.out.rglob("*") if path.is_file()]
    print(
        f"{len(rounds)} of {count} converged, in a median of {median(rounds)} rounds, at most {max(rounds)}"
    )
    print(f"{len(sizes)} files, {sum(sizes) / 1e6:.0f} MB")


def _show_usage(count: int, processes: list[psutil.Process]) -> None:
    seconds = [round(sum(process.cpu_times()[:2])) for process in processes]
    megabytes = [round(process.memory_info().rss / 1e6) for process in processes]
    print(f"step {count}: {sum(seconds)} s {seconds}, {sum(megabytes)} MB {megabytes}", flush=True)


if __name__ == "__main__":
    main()
