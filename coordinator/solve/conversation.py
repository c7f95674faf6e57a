"""The coordinator leads one solve from the conditions to the verdict, however many states it has."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import Roster, prepare
from tieline.coordinator.security.active_set import ActiveContingencies
from tieline.coordinator.security.contingencies import Contingency, check_steps, contingencies
from tieline.coordinator.security.load_flows import BATCH, LoadFlows
from tieline.coordinator.solve.agreement import agree, begins_of, conclude
from tieline.coordinator.solve.cost_scale import (
    MOST_REVISIONS,
    OVER_IMBALANCE,
    OVERLOAD_PRICE,
    ScaleWatch,
    least_cost,
)
from tieline.coordinator.solve.diagnosis import LOCAL
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.outcome import Outcome
from tieline.coordinator.solve.regime import Regime
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.coordinator.solve.schedule import Assessment, answer
from tieline.coordinator.solve.search import WORST, Candidate, Choices, Rank, Search
from tieline.coordinator.solve.totals import Totals, tally
from tieline.coordinator.solve.verdict import Verdict, converged_message
from tieline.errors import InputError
from tieline.events import JobOpened, ShortageSought, Warned
from tieline.models.consensus.exchange import Iterate
from tieline.models.grid.offers import power_of_two
from tieline.models.grid.states import NO_PARENT, StateKey
from tieline.protocol.codec import HUGE
from tieline.protocol.messages import BeginWindow, Loaded, LoadedWindow, LoadWindow
from tieline.protocol.operation import Adopt, Review, Reviewed
from tieline.protocol.periods import begin_for, general_loaded, load_for
from tieline.protocol.study import Sample

DIAGNOSING_PRICE = 100.0  # of imbalance, in cost scales
# A barrier pushes free set points to the middle of their ranges, so it must end far below their gentle pull.
LAST_BARRIER = 1e-7
MOST_POSINGS = 25  # in a row, after which the units are taken not to settle
POSINGS_IF_BROKEN = 2
TRIAL_PATIENCE = 0.3  # the share of the usual rounds that a trial of the search may take
# A stage of the search may spend so many buses times states on trials that bring nothing, within these counts.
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
    price = DIAGNOSING_PRICE * attempt.watch.scale / (roster.base_mva * roster.base_ratio)
    priced = settings.model_copy(update={"imbalance_price": price, "max_rounds": None})
    elastic = _Solve(
        roster, job.model_copy(update={"settings": priced, "keep": "nothing", "start": "cold"}), None
    )
    yield from elastic.run([contingency.key for contingency in attempt.contingencies.active])
    if not (message := elastic.totals and elastic.totals.shortage_message(job)):
        return outcome
    first, *later = (replace(step, status="infeasible", message=message) for step in outcome.steps)
    return replace(first, later=tuple(later))


class _Solve:
    """It solves with the active contingencies, screens the others, and repeats until all are survived.

    With discrete actions, the search has that done under one set of choices after another.
    """

    def __init__(self, roster: Roster, job: SolveJob, sample: Sample | None) -> None:
        self._regime = Regime.of(roster, job)
        self._unused_start = self._regime.mending and job.start == "given" and job.step is None
        job = job.model_copy(update={"start": "cold"}) if self._regime.mending else job
        self._roster, self._job, self._sample, self._settings = roster, job, sample, job.settings
        self.totals: Totals | None = None  # of a solve that converged
        self._unsecured: Totals | None = None
        self._beaten: float | None = None  # the least that a solve which was given up could have cost

    def run(self, active: Sequence[StateKey] = ()) -> Conversation[Outcome]:
        """Hold the conversation. The contingencies `active` are in the problem from the start."""
        roster, settings, regime, began = self._roster, self._settings, self._regime, time.perf_counter()
        self._layout = yield from prepare(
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
        prepared = time.perf_counter()
        yield from self._load(active)
        if regime.mending and (schedule := (yield from self._assess())):
            outcome = yield from answer(roster, self._job, schedule, self._flows, began, prepared)
            return replace(outcome, goal=regime.goal)
        trial, relaxed = (yield from self._attempt((), WORST)), None
        if regime.discrete or regime.mending:
            trial, relaxed = yield from self._search(trial)
        verdict, secure = self._ending(trial)
        yield from self._rounds.check()
        if secure is False and verdict.status != "converged":
            yield from self.contingencies.run_all()
        cleared = self.contingencies.inactive if verdict.status == "converged" else []
        # A snapshot's totals come with `Finished`.
        totals = (yield from self._tally(cleared)) if self._layout.request.linked else None
        whole = yield from conclude(
            roster, self._job, self._rounds, verdict, self.watch.scale, began, prepared
        )
        whole = replace(whole, goal=regime.goal, voltages=regime.voltages, secure=secure)
        if whole.status == "converged":
            worst = max([whole.violation, *map(self.contingencies.violation, cleared)])
            message = converged_message(worst, whole.optimality)
            whole, self.totals = (
                replace(whole, violation=worst, message=message, relaxed_objective=relaxed),
                totals,
            )
        return totals.by_step(whole, self._job.periods.kept, self._unsecured) if totals else whole

    def _assess(self) -> Conversation[Assessment | None]:
        """Run the schedule's load flows. Return them if they are the answer, and else prepare to mend it."""
        goal, outages, tol = self._regime.goal, self.contingencies, self._settings.tol
        if self._unused_start:
            yield Warned(f"start: {goal} sets out from the schedule, so the start is not used")
        found = yield from Assessment.of(
            self._flows, outages.first_states, outages.second, goal == "assess" or outages.second
        )
        limited = any(member.limits for member in self._roster.members.values())
        if goal == "assess" or (goal == "actions" and not (limited or found.failing(tol))):
            return found
        margins = [
            found.intact.margin[0],
            *(own for _, one in found.outages for own in one.margin[: 1 + outages.second]),
        ]
        if goal == "margin" and min(margins) >= HUGE:
            raise InputError("objective: no flow has a limit, so there is no margin to seek")
        outages.set_out_from(found.outages, tol)
        return None

    def _search(self, root: Candidate) -> Conversation[tuple[Candidate, float | None]]:
        """Search for the best choices, and leave the regions with their solution."""
        size = sum(self._roster.sizes) * (1 + len(self.contingencies.active))
        patience = int(np.clip(SEARCH_WORK // size, FEWEST_TRIALS, MOST_TRIALS))
        hours = self._job.periods.hours[0]
        search = Search(self._attempt, patience, self._settings.tol, self._rounds.least_cost)
        best = yield from search.run(root)
        if best is not self._latest:
            best = yield from search.again(best)
        return best, None if search.relaxed is None else search.relaxed / hours

    def _ending(self, trial: Candidate) -> tuple[Verdict, bool | None]:
        """Return the verdict on the last trial, and whether that is secure, if this is known."""
        verdict, regime = self._verdict, self._regime
        if verdict.status != "converged":
            return verdict, None
        if trial.loose:
            return replace(verdict, status="failed", message="The stepped controls found no positions."), None
        if trial.rank[0]:
            message = f"No actions were found that keep every limit. These come nearest to it. {LOCAL}"
            return replace(verdict, status="infeasible", message=message), False
        if regime.goal == "margin":
            return verdict, trial.rank[1] <= self._settings.tol * self.watch.scale
        return verdict, True if regime.mending or self._settings.contingencies else None

    def _attempt(self, choices: Choices, bar: Rank, screening: bool = True) -> Conversation[Candidate]:
        """Solve under some choices. It is given up once it is clear that the rank is not below `bar`."""
        self._latest = yield from self._secured(choices, bar, screening)
        return self._latest

    def _secured(self, choices: Choices, bar: Rank, screening: bool) -> Conversation[Candidate]:
        regime, outages, posings = self._regime, self.contingencies, 0
        self._resumable = False
        if regime.staged:
            yield from self._adopt(choices)
        while True:
            if regime.regulated and (yield from self._pose()) and choices:
                return Candidate(choices)
            verdict = self._verdict = yield from self._agree(bar)
            if self._resumable and verdict.status != "converged" and self._beaten is None:
                self._resumable = False
                verdict = self._verdict = yield from self._agree(bar)
            self._resumable = regime.staged and verdict.status == "converged"
            found = yield from self._reviewed(choices)
            if self._beaten is not None:
                return replace(found, rank=(bar[0], self._beaten))
            if verdict.status != "converged" and not outages.pending:
                return replace(found, rank=WORST)
            unsettled = any(review.regulation > self._settings.tol for review in found.reviews.values())
            posings = posings + 1 if unsettled else 0
            if posings > MOST_POSINGS:
                message = "The units keep meeting and leaving their limits, or cannot hold their set points."
                self._verdict = replace(verdict, status="failed", message=message)
                return replace(found, rank=WORST)
            # A limit may be broken only because of how the units were posed. Beyond that it is no use to go on.
            doubtful = found.rank[0] and 0 < posings <= POSINGS_IF_BROKEN
            if not doubtful and (found.rank[0] or not found.rank < bar):
                return replace(found, screened=found.rank[0])
            if (
                unsettled and screening and posings > 1 and not found.rank[0]
            ):  # What is left to settle is slight.
                yield from outages.screen()
            elif not (unsettled or outages.pending):
                if self._settings.contingencies and not (
                    self._unsecured or regime.discrete or regime.mending
                ):
                    self._unsecured = yield from self._tally([])
                if not screening or not (yield from outages.screen()):
                    return replace(found, screened=screening or not outages.inactive)
            if not self._has_rounds_left():
                self._verdict = self._unfinished(verdict)
                return Candidate(choices)
            outages.activate_pending()

    def _is_beaten(self, bar: Rank, iterate: Iterate) -> Conversation[bool]:
        """Tell whether the barrier already shows that the cost will end above that of `bar`."""
        if (least := self._rounds.least_objective(iterate, self.watch.scale)) > bar[1]:
            self._beaten = least
        return self._beaten is not None
        yield

    def _reviewed(self, choices: Choices) -> Conversation[Candidate]:
        reviews: dict[str, Reviewed] = {}
        if self._regime.staged and (
            self._verdict.status == "converged" or self._beaten is not None or not choices
        ):
            yield from self._rounds.check()
            reviews = yield from ask(dict.fromkeys(self._roster.regions, Review()), Reviewed)
        broken = any(review.overload > self._settings.tol for review in reviews.values())
        return Candidate(choices, (broken, self._rounds.history[-1].objective), reviews)

    def _adopt(self, choices: Choices) -> Conversation[None]:
        requests = {
            region: replace(self._terms, choices=tuple(number for name, number in choices if name == region))
            for region in self._roster.regions
        }
        self._take((yield from ask(requests, LoadedWindow)))

    def _pose(self) -> Conversation[bool]:
        """Have each state posed as its load flow finds it, and tell whether switching has cut off a load."""
        flows, cut_off = self._flows, False
        intact = range(
            len(self._begins) if self._regime.mending or self._regime.voltages == "scheduled" else 0
        )
        states = [*map(flows.intact, intact), *(one.states for one in self.contingencies.active)]
        for first in range(0, len(states), BATCH):
            cut_off |= yield from flows.pose(states[first : first + BATCH])
        unsplit = not any(one.splits and one.number in self._splitting for one in self.contingencies.active)
        return cut_off and unsplit

    def _load(self, active: Sequence[StateKey]) -> Conversation[None]:
        roster, job, settings, periods = self._roster, self._job, self._settings, self._job.periods
        learning = self._sample is not None or job.start in ("given", "study")
        request = LoadWindow(
            *(job.number, settings.scale, job.step, self._sample, job.reveal, job.time, learning),
            **periods.model_dump(),
            ramp=settings.ramp,
            response=settings.response,
            contingencies="all"
            if settings.contingencies == "all"
            else "listed"
            if settings.contingencies
            else "none",
        )
        asked = dict.fromkeys(roster.regions, load_for(self._layout.request, request))
        replies: Mapping[str, Loaded | LoadedWindow] = yield from (
            ask(asked, LoadedWindow) if self._layout.request.linked else ask(asked, Loaded)
        )
        loaded, regime = {name: general_loaded(reply) for name, reply in replies.items()}, self._regime
        self.contingencies = ActiveContingencies(self._layout, settings, regime, len(periods.hours), active)
        acting = any(reply.curative for reply in loaded.values()) or regime.voltages == "free"
        self._second, self._learning = regime.mending and regime.goal != "assess" and acting, learning
        self._required: set[int] = set()
        self._take(loaded)
        self._required = {one.number for one in self.contingencies.every}
        self._splitting = {one.number for one in self.contingencies.every if one.splits}
        if settings.contingencies and not self._required:
            yield Warned("there is no outage to be secure against")
        levels = [median(step.cost_level for step in reply.steps) for reply in loaded.values()]
        demands = np.sum([[step.pd_mw for step in reply.steps] for reply in loaded.values()], axis=0)
        self._energy = float(np.dot(demands, periods.hours)) / roster.base_mva
        shedding = (settings.imbalance_price or 0.0) * roster.base_mva
        if regime.mending and not any(levels):
            levels = [shedding / OVER_IMBALANCE] * len(levels)
        scale = roster.cost_scale(levels) or self._layout.request.cost_scale
        # Where a schedule is mended, most prices are zero, and so say nothing of the scale.
        self.watch = ScaleWatch(scale, max(levels) * roster.base_ratio, MOST_REVISIONS * regime.mending)
        self._rounds = RoundKeeper(self._layout, least_cost(levels, self._energy), checked=not job.absent)
        price = max(OVERLOAD_PRICE * scale / roster.base_ratio, OVER_IMBALANCE * shedding)
        self._terms = Adopt(
            (),
            any(reply.offered for reply in loaded.values()),
            price if regime.mending else None,
            power_of_two(demands[0] / roster.base_mva) or 1.0,
        )

    def _take(self, loaded: Mapping[str, LoadedWindow]) -> None:
        """Work out the islands and the contingencies from how the regions are switched."""
        roster, job, count = self._roster, self._job, len(self._job.periods.hours)
        check_steps(loaded, count)
        steps = [{name: reply.steps[k] for name, reply in loaded.items()} for k in range(count)]
        self._begins = [begins_of(roster, job, step, self._learning) for step in steps]
        switchings = {name: tuple(step[name].switching for step in self._begins) for name in loaded}
        self._flows = LoadFlows(self._layout, self._settings.tol, switchings)
        every = (
            contingencies(roster, loaded, self._second, self._required)
            if self._settings.contingencies
            else []
        )
        self.contingencies.take(every, self._flows)

    def _agree(self, bar: Rank) -> Conversation[Verdict]:
        """Play rounds on the steps and the active contingencies."""
        job, regime, active = self._job, self._regime, self.contingencies.active
        parents = (*range(NO_PARENT, len(self._begins) - 1), *(contingency.step for contingency in active))
        self._rounds.take(self._layout.repeated(parents))
        begins = {
            name: begin_for(
                self._layout.request,
                BeginWindow(
                    *(
                        ("solve", job.number, "")
                        if self._resumable
                        else (job.start, job.start_number, job.start_name)
                    ),
                    steps=tuple(step[name] for step in self._begins),
                    outages=tuple(contingency.states[name] for contingency in active),
                ),
            )
            for name in self._roster.regions
        }
        preview = partial(self.contingencies.preview, self._rounds) if active and not regime.staged else None
        interlude, self._beaten = preview if bar == WORST else partial(self._is_beaten, bar), None
        self._rounds.watching = bar == WORST
        patience = 1.0 if bar == WORST else TRIAL_PATIENCE
        last_barrier = LAST_BARRIER if regime.chooses_set_points else 1.0
        return (
            yield from agree(
                self._roster,
                job,
                self._rounds,
                self.watch,
                begins,
                self._energy,
                interlude,
                last_barrier,
                patience,
            )
        )

    def _has_rounds_left(self) -> bool:
        return not self._settings.max_rounds or len(self._rounds.history) < self._settings.max_rounds

    def _unfinished(self, verdict: Verdict) -> Verdict:
        count = len(self._rounds.history)
        message = (
            f"After {count} round{'s' * (count > 1)} the dispatch is not yet secure against every outage."
        )
        return replace(verdict, status="round_limit", message=message)

    def _tally(self, cleared: Sequence[Contingency]) -> Conversation[Totals]:
        return tally(self._roster, self._settings.tol, len(self._begins), self.contingencies.active, cleared)
