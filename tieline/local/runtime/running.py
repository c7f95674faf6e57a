"""A grid whose agents are running takes one solve after another."""

import os
import shutil
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from tieline.coordinator.series.chain import StepChain
from tieline.coordinator.solve.job import Periods, SolveJob
from tieline.errors import InputError, TielineWarning
from tieline.events import Watch
from tieline.local.bundles import share_conditions
from tieline.local.inputs.conditions import check_ties, conditions_of, for_one_solve
from tieline.local.inputs.division import noted_warnings
from tieline.local.inputs.start import read_start
from tieline.local.results.outputs import write_result
from tieline.local.results.solved_case import write_solved_case
from tieline.local.results.undivided import UndividedProblem
from tieline.local.runtime.fleet import Fleet, warn_only
from tieline.local.runtime.series import solve_steps
from tieline.local.runtime.solving import LocalSolver
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.storage import without_stores
from tieline.result import Result
from tieline.scenarios.bundle import region_folder
from tieline.scenarios.catalog import override
from tieline.scenarios.schema import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

MOST_PARTS = 1000  # in a longer series, regions keep no file per step; the tables have it all

# A file, a data frame, or the keys with which a scenario names a file.
Table: TypeAlias = "str | os.PathLike[str] | DataFrame | Mapping[str, Any]"
Tables: TypeAlias = "Table | Sequence[Table]"
Loads: TypeAlias = "Tables | Mapping[int, tuple[float, float]]"


class RunningGrid:
    """`tieline.launch` returns this. Use it in a `with` block, or call `close`."""

    def __init__(self, fleet: Fleet, watch: Watch = warn_only) -> None:
        self._stack = ExitStack()
        self._fleet, self._watch = self._stack.enter_context(fleet), watch
        self._solver = LocalSolver(
            fleet.division, fleet.roster, fleet.bundles, partial(fleet.run, watch=watch)
        )
        self._solves = self._last_converged = 0
        self._start = fleet.division.start  # of the latest solve
        self._launch_s = perf_counter() - fleet.launched_at
        self._series: Generator[tuple[str, Result], None, None] | None = None
        self._within: tuple[int, StepChain[Result]] | None = None  # the step at which a series stands
        self._stack.callback(self._end_series)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def close(self) -> None:
        """Stop the agents and the coordinator."""
        self._stack.close()

    def solve(
        self,
        loads: "Loads | Conditions | None" = None,
        *,
        generators: "Tables | None" = None,
        branches: "Tables | None" = None,
        scale: float | None = None,
        imbalance_price: float | None = None,
        start: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Solve once. Each argument replaces the scenario's value, for this solve alone.

        `loads` can also be `{bus: (pd_mw, qd_mvar)}`. `start` is "cold", the folder of a run or a study, or
        "last" for the latest solve here that converged. Within a `solve_series` loop, what is not given is
        as in the present step.
        """
        fleet, division = self._fleet, self._fleet.division
        fleet.check_running()
        self._solves += 1
        inputs = [bundle / "inputs" / str(self._solves) for bundle in fleet.bundles.values()]
        with noted_warnings() as noted:
            conditions = self._conditions(loads=loads, generators=generators, branches=branches)
        settings = override(fleet.scenario, scale=scale, imbalance_price=imbalance_price).settings()
        chain = self._within and self._within[1]
        hold = (chain.latest_solve,) if chain and chain.latest_solve else ()
        periods = Periods(hours=(division.linking.hours[self._within[0] if self._within else 0],))
        job = SolveJob(
            settings=settings, number=self._solves, hold=hold, window=periods, **self._origin(start, inputs)
        )
        if conditions is not division.conditions:
            share_conditions(inputs, division, conditions)
        (result,) = self._run(job, partial(self._solver.results, conditions=conditions))
        result = replace(result, warnings=[*result.warnings, *noted])
        if fleet.out and not self._within:
            problem = UndividedProblem(division, conditions, job).with_solution(
                result.actions, result.voltages
            )
            write_result(fleet.out, result, division.case, without_stores(problem.grids[0]))
            if result.converged:
                write_solved_case(fleet.out / "solved.m", result, problem, fleet.bundles)
        return result

    def solve_series(self) -> Iterator[tuple[str, Result]]:
        """Solve each step of the conditions given to `launch`, and yield its time and its result.

        With `out`, the steps that an unfinished series left there are yielded without being solved again.
        """
        self._end_series()
        self._series = self._steps()
        return self._series

    def _steps(self) -> Generator[tuple[str, Result], None, None]:
        fleet, division = self._fleet, self._fleet.division
        fleet.check_running()
        if not division.times:
            raise InputError(
                "a series needs loads, generators or branches with a `time` column, given to `launch`"
            )
        each = fleet.keeps_bundles and not fleet.scenario.scheduler and len(division.times) <= MOST_PARTS
        first = SolveJob(
            settings=fleet.scenario.settings(),
            number=self._solves + 1,
            keep="solution" if each or fleet.scenario.horizon == "all" else "latest",
            **self._origin(None, []),
        )
        self._solves += len(division.times)
        chain = StepChain[Result](first, division.start_kind, division.times, division.linking.hours)
        results = solve_steps(
            fleet, chain, partial(self._run, solve=partial(self._solver.next_results, chain)), self._watch
        )
        try:
            for step, result in enumerate(results):
                self._within = step, chain
                yield division.times[step], result
        finally:
            self._within = None
            results.close()

    def _end_series(self) -> None:
        """End a series, so that it writes its result while the folder is still ours."""
        if self._series:
            self._series.close()

    def _conditions(self, **tables: Any) -> Conditions:
        division, conditions = self._fleet.division, tables["loads"]
        given = {kind: table for kind, table in tables.items() if table is not None}
        if not (given or division.times):
            return division.conditions
        if not isinstance(conditions, Conditions):
            alone = override(Scenario(case="", objective=division.scenario.objective), **given)
            launched = division.conditions.at(self._within[0]) if self._within else division.conditions
            conditions = for_one_solve(launched, conditions_of(alone, division.case, division.whole), given)
        check_ties(conditions, division.whole, division.grid)
        return conditions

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
        if folder is None:
            return {"start": "cold"}
        return {"start": "given", "start_name": folder.kind, "reveal": folder.needs_every_load}

    def _run(self, job: SolveJob, solve: Callable[[SolveJob], list[Result]]) -> list[Result]:
        fleet = self._fleet
        launch_s, self._launch_s = self._launch_s, 0.0
        try:
            first, *later = solve(job)
        except InputError as error:
            raise InputError(*map(self._as_the_user_knows_it, error.faults)) from None
        if not fleet.keeps_bundles:
            for bundle in fleet.bundles.values():  # a temporary folder must not grow with every solve
                shutil.rmtree(bundle / "inputs", ignore_errors=True)
        if first.converged:
            self._last_converged = job.number
        for result in (first, *later):
            for text in result.warnings[len(fleet.division.warnings) :]:
                warnings.warn(text, TielineWarning, stacklevel=3)
        return [replace(first, seconds=replace(first.seconds, setup=first.seconds.setup + launch_s)), *later]

    def _as_the_user_knows_it(self, fault: str) -> str:
        """An agent names its own copy of a start, which is about to be removed."""
        if self._start:
            for region, bundle in self._fleet.bundles.items():
                copy = bundle / "inputs" / str(self._solves) / "start"
                for path in (copy, bundle / "start"):
                    fault = fault.replace(str(path), str(region_folder(self._start.root, region)))
        return fault
