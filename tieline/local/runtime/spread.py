"""A series can be spread over a Dask cluster.

Each worker holds all the regions, and solves a stretch of steps at a time.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from tieline.coordinator.series.chain import StepChain
from tieline.events import Watch
from tieline.formats.limits import LIMITS_FILES
from tieline.formats.remedies_file import REMEDIES_FILE
from tieline.formats.sheets.conditions import FILE_NAMES
from tieline.formats.sheets.contingencies import CONTINGENCIES_FILE
from tieline.formats.sheets.controls import CONTROLS_FILE
from tieline.formats.slices import GRID_FILE, NEIGHBOURS_FILE
from tieline.local.inputs.division import Division
from tieline.local.runtime.cluster import open_cluster
from tieline.local.runtime.fleet import Fleet
from tieline.local.runtime.solving import LocalSolver
from tieline.local.runtime.worker import SOLVER, Files, Worker, pack
from tieline.result import Result
from tieline.scenarios.bundle import REGION_FILE

LONGEST_STRETCH = 24  # steps; the first of each cannot set out from the step before it
FEWEST_STRETCHES = 16


def spread_steps(
    address: str, fleet: Fleet, chain: StepChain[Result], steps: Sequence[int], watch: Watch
) -> Generator[tuple[int, Result], None, None]:
    """The stretches do not depend on the cluster, so neither do the results."""
    length = min(LONGEST_STRETCH, len(steps) // FEWEST_STRETCHES + 1)
    stretches = [steps[first : first + length] for first in range(0, len(steps), length)]
    files = pack(fleet.folder, [path for bundle in fleet.bundles.values() for path in _inputs(bundle)])
    if stretches:
        with open_cluster(
            address, partial(_StepWorker, division=fleet.division, files=files), watch
        ) as cluster:
            for stretch, results in cluster.map(
                _StepWorker.solve_steps, stretches, lambda steps: (chain, steps)
            ):
                yield from zip(stretch, results, strict=True)


def _inputs(bundle: Path) -> list[Path]:
    names = (REGION_FILE, GRID_FILE, NEIGHBOURS_FILE, CONTROLS_FILE, CONTINGENCIES_FILE, *FILE_NAMES)
    return [
        *(bundle / name for name in (*names, *LIMITS_FILES, REMEDIES_FILE)),
        *(bundle / "start").rglob("*"),
    ]


class _StepWorker(Worker):
    def __init__(self, root: Path, division: Division, files: Files) -> None:
        super().__init__(root, division.partition.names, files)
        self._solver = LocalSolver(division, self.roster, self.bundles, self.outcome)

    def solve_steps(self, chain: StepChain[Result], steps: Sequence[int]) -> list[Result]:
        with SOLVER:
            return [result for _, result in replace(chain, latest=None).solve(steps, self._solver.results)]
