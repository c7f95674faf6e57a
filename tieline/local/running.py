"""A grid whose agents are running, and the solves put to it."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, Self

from tieline.coordinator.series import solve_series
from tieline.coordinator.solve import SolveJob
from tieline.errors import InputError, TielineError
from tieline.formats.sheets.loads import Loads, read_loads
from tieline.local.bundles import share_loads
from tieline.local.fleet import Fleet, Watch, warn_only
from tieline.local.outputs import series_writer, write_result
from tieline.local.shortfall import shortfall_message
from tieline.local.start import read_start
from tieline.local.stitch import stitched
from tieline.models.grid.tables import Grid
from tieline.result import RegionRow, Result, Seconds
from tieline.scenarios.bundle import region_folder
from tieline.scenarios.catalog import override

LoadsSource = str | os.PathLike[str] | Mapping[int, tuple[float, float]]


class RunningGrid:
    """What `tieline.launch` returns. Use it in a `with` block, or call `close`."""

    def __init__(self, fleet: Fleet, watch: Watch = warn_only) -> None:
        self._stack = ExitStack()
        self._fleet, self._watch = self._stack.enter_context(fleet), watch
        self._regions = [RegionRow(name, m.pid, m.buses, None) for name, m in fleet.roster.members.items()]
        self._solves = self._last_converged = 0
        self._start = fleet.division.start  # of the latest solve
        self._launch_s = perf_counter() - fleet.launched_at

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def close(self) -> None:
        """Stop the agents and the coordinator."""
        self._stack.close()

    def solve(
        self,
        loads: LoadsSource | None = None,
        *,
        scale: float | None = None,
        start: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Solve once. Each argument replaces the scenario's value, for this solve alone.

        `loads` is a loads file or `{bus: (pd_mw, qd_mvar)}`. `start` is "cold", the folder of a run or a
        study, or "last" for the latest solve here that converged.
        """
        fleet = self._fleet
        fleet.check_running()
        self._solves += 1
        inputs = [bundle / "inputs" / str(self._solves) for bundle in fleet.bundles.values()]
        own_loads = None if loads is None else _read_loads(loads, fleet.grid)
        chosen = own_loads or fleet.division.loads
        if chosen and chosen.times:
            raise InputError(
                "these loads have a `time` column; give them to `launch`, and call `solve_series`"
            )
        settings = override(fleet.scenario, scale=scale).settings()
        job = SolveJob(settings=settings, number=self._solves, **self._origin(start, inputs))
        if own_loads:
            share_loads(inputs, fleet.division, own_loads)
        grid = self._loaded(chosen, job)
        result = self._run(job, grid)
        if fleet.keeps_folder:
            write_result(fleet.folder, result, fleet.division.case, grid)
        return result

    def solve_series(self) -> Iterator[tuple[str, Result]]:
        """Solve each step of the loads given to `launch`, and yield its time and its result."""
        fleet, division = self._fleet, self._fleet.division
        fleet.check_running()
        if not division.times:
            raise InputError("a series needs `launch(..., loads=FILE)`, and a `time` column in that file")
        first = SolveJob(
            settings=fleet.scenario.settings(), number=self._solves + 1, **self._origin(None, [])
        )
        self._solves += len(division.times)
        results = solve_series(
            lambda job: self._run(job, self._loaded(division.loads, job)),
            first,
            len(division.times),
            division.start.kind if division.start else "cold",
        )
        with series_writer(fleet.folder if fleet.keeps_folder else None, division.times) as write:
            for time, result in zip(division.times, results, strict=True):
                write(result)
                yield time, result
                if not fleet.running:
                    return

    def _origin(self, start: str | os.PathLike[str] | None, inputs: list[Path]) -> dict[str, Any]:
        fleet = self._fleet
        if start == "last" and self._last_converged:
            return {"start": "solve", "start_number": self._last_converged}
        if start is None or start == "last":
            folder = fleet.division.start
        elif isinstance(path := override(fleet.scenario, start=start).start, Path):
            folder = read_start(path, fleet.grid, fleet.partition)
            for region, target in zip(fleet.bundles, inputs, strict=True):
                folder.hand_over(region, target / "start")
        else:
            folder = None
        self._start = folder
        return {"start": "given", "reveal": folder.needs_every_load} if folder else {"start": "cold"}

    def _loaded(self, loads: Loads | None, job: SolveJob) -> Grid:
        """The undivided grid with the loads that the agents take for this job."""
        grid = loads.apply(self._fleet.grid, job.step) if loads else self._fleet.grid
        return grid.with_loads(grid.buses.pd * job.settings.scale, grid.buses.qd * job.settings.scale)

    def _run(self, job: SolveJob, grid: Grid) -> Result:
        fleet, began = self._fleet, perf_counter()
        launch_s, self._launch_s = self._launch_s, 0.0
        unsolved = Result(status="failed", message="", seconds=Seconds(launch_s, 0, 0), regions=self._regions)
        if message := shortfall_message(grid, fleet.partition, job.settings.formulation):
            return replace(unsolved, status="infeasible", message=message)
        try:
            result = Result.from_dict(fleet.run(job, self._watch).to_json())
        except InputError as error:
            raise InputError(*map(self._as_the_user_knows_it, error.faults)) from None
        except TielineError as error:
            return replace(unsolved, message=str(error), seconds=Seconds(launch_s, perf_counter() - began, 0))
        result = replace(result, seconds=replace(result.seconds, setup=result.seconds.setup + launch_s))
        result = stitched(result, fleet.bundles, job.number, grid, job.settings)
        if not fleet.keeps_folder:
            self._tidy()
        if result.converged:
            self._last_converged = job.number
        return result

    def _as_the_user_knows_it(self, fault: str) -> str:
        """An agent names its own copy of a start, which is about to be removed."""
        if self._start:
            for region, bundle in self._fleet.bundles.items():
                copy = bundle / "inputs" / str(self._solves) / "start"
                for path in (copy, bundle / "start"):
                    fault = fault.replace(str(path), str(region_folder(self._start.root, region)))
        return fault

    def _tidy(self) -> None:
        """A temporary folder must not grow with every solve."""
        for bundle in self._fleet.bundles.values():
            shutil.rmtree(bundle / "inputs", ignore_errors=True)
            shutil.rmtree(bundle / "solutions", ignore_errors=True)


def _read_loads(source: LoadsSource, grid: Grid) -> Loads:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"loads: give a file or {{bus: (pd_mw, qd_mvar)}}, not a {type(source).__name__}")
    loads = Loads.from_mapping(source) if isinstance(source, Mapping) else read_loads(Path(source))
    loads.check(grid)
    return loads
