"""The coordinator leads one solve from the conditions to the verdict, however many states it has."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline.coordinator.conversation import Conversation
from tieline.coordinator.roster import Roster, prepare
from tieline.coordinator.solve.agreement import conclude
from tieline.coordinator.solve.diagnosis import LOCAL
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.loaded import LoadedProblem
from tieline.coordinator.solve.outcome import Outcome
from tieline.coordinator.solve.passes import Passes
from tieline.coordinator.solve.regime import Regime
from tieline.coordinator.solve.schedule import Assessment, answer
from tieline.coordinator.solve.search import WORST, Candidate, Search
from tieline.coordinator.solve.totals import Totals
from tieline.coordinator.solve.verdict import Verdict, converged_message
from tieline.errors import InputError
from tieline.events import JobOpened, ShortageSought, Warned
from tieline.models.grid.states import StateKey
from tieline.protocol.study import Sample

DIAGNOSING_PRICE = 100.0  # of imbalance, in cost scales
# A stage of the search may spend so many buses times states on fruitless trials, within these counts.
SEARCH_WORK, FEWEST_TRIALS, MOST_TRIALS = 20_000, 8, 32


def solve(roster: Roster, job: SolveJob, sample: Sample | None = None) -> Conversation[Outcome]:
    """Return the outcome of the first step, which holds those of the other steps that are kept."""
    yield JobOpened(job.model_dump_json())
    settings = job.settings
    if settings.method.name == "central" and len(roster.regions) > 1:
        raise InputError(f"the method central needs the whole grid as one region, not {len(roster.regions)}")
    attempt = _Solve(roster, job, sample)
    outcome = yield from attempt.run()
    unexplained = outcome.status in ("infeasible", "failed") and outcome.secure is None
    if not (settings.linked and unexplained and settings.imbalance_price is None):
        return outcome
    # No region can tell alone which state is at fault. With a price, the imbalance shows it.
    yield ShortageSought()
    price = DIAGNOSING_PRICE * attempt.problem.watch.scale / (roster.base_mva * roster.base_ratio)
    priced = settings.model_copy(update={"imbalance_price": price, "max_rounds": None})
    elastic = _Solve(
        roster, job.model_copy(update={"settings": priced, "keep": "nothing", "start": "cold"}), None
    )
    yield from elastic.run([contingency.key for contingency in attempt.problem.contingencies.active])
    if not (message := elastic.totals and elastic.totals.shortage_message(job)):
        return outcome
    first, *later = (replace(step, status="infeasible", message=message) for step in outcome.steps)
    return replace(first, later=tuple(later))


class _Solve:
    """It assesses any schedule, solves in passes, searches for any discrete actions, and concludes."""

    def __init__(self, roster: Roster, job: SolveJob, sample: Sample | None) -> None:
        self._roster, self._job, self._sample, self._settings = roster, job, sample, job.settings
        self._regime = Regime.of(roster, job)
        self.totals: Totals | None = None  # of a solve that converged

    def run(self, active: Sequence[StateKey] = ()) -> Conversation[Outcome]:
        """Hold the conversation. The contingencies `active` are in the problem from the start."""
        roster, settings, regime, began = self._roster, self._settings, self._regime, time.perf_counter()
        layout = yield from prepare(
            roster,
            settings.method.name,
            settings.formulation,
            settings.method.coupling,
            settings.imbalance_price,
            settings.linked or regime.staged,
            storage=settings.horizon is not None,
            voltages=regime.voltages,
            assess=regime.goal == "assess",
        )
        job = self._job.model_copy(update={"start": "cold"}) if regime.mending else self._job
        prepared, problem = time.perf_counter(), LoadedProblem(roster, job, regime, layout)
        self.problem, passes = problem, Passes(problem)
        yield from problem.load(self._sample, active)
        if regime.mending and (schedule := (yield from self._assess())):
            outcome = yield from answer(roster, job, schedule, problem.flows, began, prepared)
            return replace(outcome, goal=regime.goal)
        best, relaxed = yield from self._search(passes)
        verdict, secure = self._ending(passes.verdict, best)
        yield from problem.rounds.check()
        if secure is False and verdict.status != "converged":
            yield from problem.contingencies.run_all()
        cleared = problem.contingencies.inactive if verdict.status == "converged" else []
        # A snapshot's totals come with `Finished`.
        totals = (yield from problem.tally(cleared)) if layout.request.linked else None
        whole = yield from conclude(
            roster, job, problem.rounds, verdict, problem.watch.scale, began, prepared
        )
        whole = replace(whole, goal=regime.goal, voltages=regime.voltages, secure=secure)
        if whole.status == "converged":
            worst = max([whole.violation, *map(problem.contingencies.violation, cleared)])
            message, self.totals = converged_message(worst, whole.optimality), totals
            whole = replace(whole, violation=worst, message=message, relaxed_objective=relaxed)
        return totals.by_step(whole, job.periods.kept, passes.unsecured) if totals else whole

    def _assess(self) -> Conversation[Assessment | None]:
        """Run the schedule's load flows. Return them if they are the answer, and else prepare to mend it."""
        goal, outages, tol = self._regime.goal, self.problem.contingencies, self._settings.tol
        if self._job.start == "given" and self._job.time is None:
            yield Warned(f"start: {goal} sets out from the schedule, so the start is not used")
        found = yield from Assessment.of(
            self.problem.flows, outages, permanent=goal == "assess" or outages.second
        )
        if count := found.only_briefly_within(tol):
            yield Warned(
                "no action is curative, so only the temporary limits are held after an outage. "
                f"Outages that leave the schedule above a permanent limit: {count:,}"
            )
        limited = any(member.limits for member in self._roster.members.values())
        if goal == "assess" or (goal == "actions" and not (limited or found.failing(tol))):
            return found
        if goal == "margin" and not found.has_margin:
            raise InputError("objective: no flow has a limit, so there is no margin to seek")
        outages.set_out_from(found.outages, tol)
        return None

    def _search(self, passes: Passes) -> Conversation[tuple[Candidate, float | None]]:
        """Leave the regions with the best solution. Return that, and its cost with continuous controls."""
        root = yield from passes.attempt((), WORST)
        if not (self._regime.discrete or self._regime.mending):
            return root, None
        size = sum(self._roster.sizes) * (1 + len(self.problem.contingencies.active))
        patience = int(np.clip(SEARCH_WORK // size, FEWEST_TRIALS, MOST_TRIALS))
        search = Search(passes.attempt, patience, self._settings.tol, self.problem.rounds.least_cost)
        best = yield from search.run(root)
        if best is not passes.latest and root is not passes.latest:
            yield from search.again(best)
        return passes.latest, None if search.relaxed is None else search.relaxed / self._job.periods.hours[0]

    def _ending(self, verdict: Verdict, best: Candidate) -> tuple[Verdict, bool | None]:
        """Return the verdict on the best solution, and whether that is secure, if this is known."""
        if verdict.status != "converged":
            return verdict, None
        if best.rank[0]:
            message = f"No actions were found that keep every limit. These come nearest to it. {LOCAL}"
            return replace(verdict, status="infeasible", message=message), False
        if best.loose or not best.screened:
            return replace(verdict, status="failed", message="The stepped controls found no positions."), None
        if self._regime.goal == "margin":
            return verdict, best.rank[1] <= self._settings.tol * self.problem.watch.scale
        return verdict, True if self._regime.mending or self._settings.contingencies else None
