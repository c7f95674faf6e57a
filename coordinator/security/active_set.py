"""Only the active contingencies are states of the problem. Screening finds those that must become active."""

from collections.abc import Sequence

import numpy as np

from tieline.coordinator.conversation import Conversation
from tieline.coordinator.roster import BoundaryLayout
from tieline.coordinator.security import screening
from tieline.coordinator.security.contingencies import Contingency
from tieline.coordinator.security.load_flows import BATCH, Judgement, LoadFlows
from tieline.coordinator.security.screening import Finding
from tieline.coordinator.solve.regime import Regime
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.events import OutagesScreened
from tieline.models.consensus.exchange import Iterate
from tieline.models.consensus.iterate import ConsensusIterate
from tieline.models.consensus.methods import METHODS
from tieline.models.grid.states import SECOND_STATE, StateKey
from tieline.protocol.codec import HUGE
from tieline.scenarios.schema import Settings

FEWEST_ADDED = (
    24  # for each step, of those that screening does not clear. As many as are active may join them
)
FIRST_ADDED = 8  # of the states in which a schedule is worst off
# Where voltages are free, load flows are given up once so many have been run and so few have been enough.
TRIAL_FLOWS, LEAST_PASSING = 64, 0.1
PREVIEW_BARRIER = 2e-4
PREVIEWED_PER_STATE = 15  # So many are screened in the time that an active one takes from there to the end


class ActiveContingencies:
    def __init__(
        self,
        layout: BoundaryLayout,
        settings: Settings,
        regime: Regime,
        steps: int,
        first: Sequence[StateKey] = (),
    ) -> None:
        """The contingencies `first` are active from the start."""
        self._layout, self._settings, self._regime, self._steps = layout, settings, regime, steps
        self._chosen = set(first)
        self.pending: list[Contingency] = []  # that screening has not cleared, and that are not yet active
        self._previewed = False

    def take(self, every: Sequence[Contingency], flows: LoadFlows) -> None:
        """Set out with these, or go on with them under other choices. Those that were active stay so."""
        self.every, self._flows = every, flows
        self._by_key = {one.key: one for one in every}
        self.second = any(one.number >= SECOND_STATE for one in every)
        self._findings: dict[StateKey, Finding] = {}  # of the inactive ones, at some dispatch so far
        self._tried = self._passed = 0  # load flows

    @property
    def active(self) -> list[Contingency]:
        return [one for one in self.every if one.key in self._chosen]

    @property
    def first_states(self) -> list[Contingency]:
        return [one for one in self.every if one.number < SECOND_STATE]

    def set_out_from(self, judged: Sequence[tuple[Contingency, Judgement]], tol: float) -> None:
        """Make active the states in which the schedule is worst off."""
        by_margin, worst = self._regime.goal == "margin", {}
        for one, found in judged:
            for k, key in enumerate(self._keys(one)):
                if by_margin and found.margin[k] < HUGE:
                    worst[key] = found.margin[k]
                elif not (found.solved and found.excess[k] <= tol) and (
                    not k or found.excess[1] > found.excess[0] + tol
                ):
                    worst[key] = -found.excess[k]
        self._chosen |= set(sorted(worst, key=worst.__getitem__)[:FIRST_ADDED])

    @property
    def inactive(self) -> list[Contingency]:
        return [one for one in self.every if one.key not in self._chosen]

    def violation(self, cleared: Contingency) -> float:
        """Return the violation of the state that shows a contingency to be survived."""
        return self._findings[cleared.key].violation

    def activate_pending(self) -> None:
        self._chosen |= {one.key for one in self.pending}
        self.pending, self._previewed = [], False

    def screen(self) -> Conversation[bool]:
        """Screen at the present dispatch, and tell whether some contingencies are now pending."""
        self.pending = yield from self._not_cleared()
        return bool(self.pending)

    def run_all(self) -> Conversation[None]:
        """Run the load flows of all the inactive ones, so that the regions can list what they break."""
        left = self.inactive
        for first in range(0, len(left), BATCH):
            yield from self._run_load_flows(left[first : first + BATCH], searching=False)

    def preview(self, rounds: RoundKeeper, iterate: Iterate) -> Conversation[bool]:
        """Screen once the dispatch is roughly known, which spares the last rounds if a contingency is
        lacking.
        """
        barrier = ConsensusIterate.of(iterate.state).barrier
        cheap = len(self.every) <= PREVIEWED_PER_STATE * len(self.active)
        if self._previewed or not cheap or barrier is None or barrier.max(initial=0) > PREVIEW_BARRIER:
            return False
        self._previewed = True
        yield from rounds.check()
        return (yield from self.screen())

    def _not_cleared(self) -> Conversation[list[Contingency]]:
        """Return the worst of the contingencies that cannot be shown to be survived.

        A load flow shows that for most. Where units are free after an outage, a search may show it for more.
        That needs the regions' sensitivities, so with any other method all the rest become active.
        """
        left, findings, tol = self.inactive, self._findings, self._settings.tol
        searching = bool(METHODS[self._settings.method.name].cold_barrier) and not self._regime.regulated
        if not (left and (searching or self._regime.load_flows)):
            return left
        earlier = {one.key: findings[one.key] for one in left if one.key in findings}
        failed_before = {key for key, found in earlier.items() if not found.survived}
        searched = [
            one for one in left if (found := earlier.get(one.key)) and found.survived and not found.by_itself
        ]
        if searched:
            findings |= yield from screening.recall(self._layout, searched, tol)
        done = failed_before | {one.key for one in searched if findings[one.key].survived}
        # While those that failed before still fail, the dispatch will move again, and the others can wait.
        for group in (
            [one for one in left if one.key in failed_before],
            [one for one in left if one.key not in done],
        ):
            screened, count = set[StateKey](), len(_outages(group))
            for first in range(0, len(group), BATCH):
                yield OutagesScreened(len(screened), count)
                screened |= _outages(batch := group[first : first + BATCH])
                rest = yield from self._run_load_flows(batch, searching)
                if rest and searching:
                    findings |= yield from screening.screen(self._layout, rest, tol)
            if failed := [one for one in group if not findings[one.key].survived]:
                failed.sort(key=lambda one: -findings[one.key].violation)
                all_at_once = not (searching or self._regime.regulated)
                most = max(FEWEST_ADDED * self._steps, len(self.active))
                if self._regime.mending:
                    failed, most = self._without_repeats(failed), max(FIRST_ADDED, len(self.active) // 2)
                return failed if all_at_once else failed[:most]
        return []

    def _run_load_flows(
        self, batch: Sequence[Contingency], searching: bool
    ) -> Conversation[list[Contingency]]:
        """Return those that a load flow does not show to be survived. One serves both states of an outage."""
        findings, tol = self._findings, self._settings.tol
        hopeless = self._tried >= TRIAL_FLOWS and self._passed < LEAST_PASSING * self._tried
        if not self._regime.load_flows or (searching and hopeless):
            return list(batch)
        wanted = _outages(
            [one for one in batch if not searching or one.key not in findings or findings[one.key].by_itself]
        )
        outages = [self._by_key[key] for key in sorted(wanted)]
        judged = (
            (yield from self._flows.judge("witness", [one.states for one in outages], self.second))
            if outages
            else []
        )
        passed = set()
        for one, found in zip(outages, judged, strict=True):
            for key, excess in zip(self._keys(one), found.excess, strict=False):
                findings[key] = Finding(found.solved and excess <= tol, max(excess, found.violation), True)
                passed |= {key} if findings[key].survived else set()
        self._tried, self._passed = self._tried + len(outages), self._passed + len(passed)
        return [one for one in batch if one.key not in passed]

    def _without_repeats(self, failed: Sequence[Contingency]) -> list[Contingency]:
        """Mending an outage's first state mends its second too, unless that has tighter limits."""
        worst = {one.key: self._findings[one.key].violation for one in failed}
        first = (worst.get((one.step, one.number - SECOND_STATE), -np.inf) for one in failed)
        return [
            one
            for one, earlier in zip(failed, first, strict=True)
            if worst[one.key] > earlier + self._settings.tol
        ]

    def _keys(self, first: Contingency) -> list[StateKey]:
        return [first.key, (first.step, first.number + SECOND_STATE)][: 1 + self.second]


def _outages(states: Sequence[Contingency]) -> set[StateKey]:
    """Return the key of the first state of each outage that some states belong to."""
    return {(one.step, one.number % SECOND_STATE) for one in states}
