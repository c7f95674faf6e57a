"""Under one set of choices, a problem is solved in passes, until its solution stands up to every outage.

After a pass, screening may make more contingencies active, and load flows may find other units at a limit.
"""

from dataclasses import replace
from functools import partial

from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.solve.agreement import Demands, agree
from tieline.coordinator.solve.loaded import LoadedProblem
from tieline.coordinator.solve.search import WORST, Candidate, Choices, Rank
from tieline.coordinator.solve.totals import Totals
from tieline.coordinator.solve.verdict import Verdict
from tieline.protocol.operation import Review, Reviewed

# A barrier pushes free set points to the middle of their ranges, so it must end far below their gentle pull.
LAST_BARRIER = 1e-7
MOST_POSINGS = 25  # in a row, after which the units are taken not to settle
POSINGS_IF_BROKEN = 2  # A limit may be broken only because of how the units were posed
TRIAL_PATIENCE = 0.3  # the share of the usual rounds that a challenger to the best choices may take


class Passes:
    verdict: Verdict  # on the last pass
    latest: Candidate  # whose solution the regions hold

    def __init__(self, problem: LoadedProblem) -> None:
        self._problem, self._settings, self._regime = problem, problem.job.settings, problem.regime
        self.unsecured: Totals | None = None  # of the solution with no outage

    def attempt(self, choices: Choices, bar: Rank, screening: bool = True) -> Conversation[Candidate]:
        """Solve under some choices. They are given up once it is clear that the rank is not below `bar`."""
        if self._regime.staged:
            yield from self._problem.adopt(choices)
        self.latest = yield from self._passes(choices, bar, screening)
        return self.latest

    def _passes(self, choices: Choices, bar: Rank, screening: bool) -> Conversation[Candidate]:
        problem, regime, outages = self._problem, self._regime, self._problem.contingencies
        posings, resuming = 0, False
        while True:
            if regime.regulated and (yield from problem.pose()) and choices:
                return Candidate(choices)
            verdict = yield from self._agree(bar, resuming)
            if resuming and verdict.status != "converged" and verdict.least_objective is None:
                verdict = yield from self._agree(bar, resuming=False)
            found, resuming = (yield from self._reviewed(choices)), regime.staged
            if verdict.least_objective is not None:
                return replace(found, rank=(bar[0], verdict.least_objective))
            if verdict.status != "converged" and not outages.pending:
                return replace(found, rank=WORST)
            unsettled = any(review.regulation > self._settings.tol for review in found.reviews.values())
            posings, broken = (posings + 1) * unsettled, found.rank[0]
            if posings > MOST_POSINGS:
                return self._fail(
                    choices, "The units keep meeting their limits, or cannot hold their set points."
                )
            if (broken or not found.rank < bar) and not (broken and 0 < posings <= POSINGS_IF_BROKEN):
                return replace(found, screened=broken)
            if not (unsettled or outages.pending):
                if self._settings.contingencies and not (self.unsecured or regime.discrete or regime.mending):
                    self.unsecured = yield from problem.tally([])
                if not (screening and (yield from outages.screen())):
                    return replace(found, screened=screening or not outages.inactive)
            elif screening and posings > 1 and not broken:  # What is left to settle is slight.
                yield from outages.screen()
            if (limit := self._settings.max_rounds) and (count := len(problem.rounds.history)) >= limit:
                rounds = f"{count} round{'s' * (count > 1)}"
                message = f"After {rounds} the dispatch is not yet secure against every outage."
                self.verdict = replace(verdict, status="round_limit", message=message)
                return Candidate(choices)
            outages.activate_pending()

    def _fail(self, choices: Choices, message: str) -> Candidate:
        self.verdict = replace(self.verdict, status="failed", message=message)
        return Candidate(choices)

    def _agree(self, bar: Rank, resuming: bool) -> Conversation[Verdict]:
        """Play rounds on the steps and the active contingencies."""
        problem, outages, challenging = self._problem, self._problem.contingencies, bar < WORST
        begins, rounds = problem.begins(resuming), problem.rounds
        rounds.watching = not challenging
        demands = Demands(
            interlude=partial(outages.preview, rounds)
            if outages.active and not self._regime.staged
            else None,
            last_barrier=LAST_BARRIER if self._regime.chooses_set_points else 1.0,
            patience=TRIAL_PATIENCE if challenging else 1.0,
            ceiling=bar[1],
        )
        self.verdict = yield from agree(
            problem.roster, problem.job, rounds, problem.watch, begins, problem.energy, demands
        )
        return self.verdict

    def _reviewed(self, choices: Choices) -> Conversation[Candidate]:
        """Even if there is no solution with no action, the regions may propose some that give one."""
        problem, reviews = self._problem, dict[str, Reviewed]()
        ended = self.verdict.status == "converged" or self.verdict.least_objective is not None
        if self._regime.staged and (ended or not choices):
            yield from problem.rounds.check()
            reviews = yield from ask(dict.fromkeys(problem.roster.regions, Review()), Reviewed)
        broken = any(review.overload > self._settings.tol for review in reviews.values())
        return Candidate(choices, (broken, problem.rounds.history[-1].objective), reviews)
