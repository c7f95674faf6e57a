"""A local run checks its input before each job, and stitches and checks the solution after it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

from tieline.coordinator.roster import Roster
from tieline.coordinator.series.chain import StepChain
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.outcome import Outcome
from tieline.errors import InputError, TielineError
from tieline.formats.text import quoted
from tieline.local.inputs.division import Division
from tieline.local.inputs.shortfall import shortfall_message
from tieline.local.results.stitch import stitched
from tieline.local.results.undivided import UndividedProblem
from tieline.local.runtime.carry import carry_of, hand_over
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.states import Carry
from tieline.models.opf.verify.redispatch import out_of_reach
from tieline.result import RegionRow, Result, Seconds


@dataclass(frozen=True)
class LocalSolver:
    """It turns jobs into results, for agents whose files this process can read."""

    division: Division
    roster: Roster
    bundles: Mapping[str, Path]
    run: Callable[[SolveJob], Outcome]

    def results(
        self, job: SolveJob, conditions: Conditions | None = None, carry: Carry | None = None
    ) -> list[Result]:
        """Return the result of each step that the job settles. Only bad input raises.

        `conditions` are those that the agents will take, if they are not the scenario's.
        """
        division, settings, periods, began = self.division, job.settings, job.periods, perf_counter()
        problem = UndividedProblem(division, conditions or division.conditions, job, carry)
        unsolved = Result(
            status="failed",
            message="",
            seconds=Seconds(0, 0, 0),
            warnings=list(division.warnings),
            regions=[
                RegionRow(name, member.pid, member.buses, None)
                for name, member in self.roster.members.items()
            ],
        )
        for label, grid in zip((job.time, *periods.later), problem.grids, strict=True):
            if not (
                settings.imbalance_price or settings.assess or division.grid.remedies.network_actions
            ) and (message := shortfall_message(grid, division.partition, settings.formulation)):
                message = f"At {label}: {message}" if periods.later else message
                return [replace(unsolved, status="infeasible", message=message)] * periods.kept
        if settings.horizon and (message := _ramp_message(problem)):
            return [replace(unsolved, status="infeasible", message=message)] * periods.kept
        try:
            outcome = self.run(job)
        except InputError:
            raise
        except TielineError as error:
            return [
                replace(unsolved, message=str(error), seconds=Seconds(0, perf_counter() - began, 0))
            ] * periods.kept
        results = [Result.from_dict(step.to_json()) for step in outcome.steps]
        results = [replace(result, warnings=[*division.warnings, *result.warnings]) for result in results]
        if outcome.status == "infeasible":  # a region that found no point would report its last solve's cost
            results = [replace(result, objective=None, regions=unsolved.regions) for result in results]
        return stitched(results, outcome, problem, self.bundles)

    def next_results(self, chain: StepChain[Result], job: SolveJob) -> list[Result]:
        """Do the same for the next job of a series, which takes over what the step before it carries."""
        if job.settings.horizon is None or chain.latest is None or chain.latest_result is None:
            return self.results(job)
        carry = carry_of(self.division, chain.latest, chain.latest_result)
        if chain.resumed:
            hand_over(carry, self.division, self.bundles, job.number)
        return self.results(job, carry=carry)


def _ramp_message(problem: UndividedProblem) -> str | None:
    """Name a unit whose ramp cannot follow its limits. No price of imbalance would help it."""
    job, grid = problem.job, problem.grids[0]
    if not (found := out_of_reach(problem.intact, job.settings.tol)):
        return None
    name, time = grid.generators.name[found.unit], (job.time, *job.periods.later)[found.step]
    way, limit = ("down", "at most") if found.nearest > found.limit else ("up", "at least")
    return (
        f"At {time}: generator {quoted(name) if name else grid.generators.row[found.unit]} must give {limit} "
        f"{found.limit * grid.base_mva:,.6g} MW, but its ramp takes it {way} only to "
        f"{found.nearest * grid.base_mva:,.6g} MW, so it is certain that no solution exists."
    )
