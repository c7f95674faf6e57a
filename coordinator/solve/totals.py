"""The regions' totals of each state make the outcome of each step, and show where power is lacking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import Roster
from tieline.coordinator.security.contingencies import Contingency
from tieline.coordinator.solve.diagnosis import LOCAL
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.outcome import ContingencyOutcome, Outcome, SolveSeconds
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.states import SECOND_STATE
from tieline.protocol.rounds import check_lengths
from tieline.protocol.security import Tallied, Tally

LEAST_IMBALANCE = 10.0  # that counts, in times the tolerance
MOST_NAMED = 5


@dataclass(frozen=True)
class Totals:
    """The states are the steps, then the active contingencies, and then those that screening cleared."""

    regions: Mapping[str, Tallied]
    steps: int
    active: Sequence[Contingency]
    cleared: Sequence[Contingency]
    least_mw: float  # of imbalance

    def by_step(self, whole: Outcome, kept: int, unsecured: "Totals | None") -> Outcome:
        """Divide a solve's outcome among the steps that are kept.

        `unsecured` is of the solve with no outage.
        """
        first, *later = (self._of_step(whole, step, kept, unsecured) for step in range(kept))
        return replace(first, later=tuple(later))

    def shortage_message(self, job: SolveJob) -> str | None:
        """Name the states that are out of balance, in a solve that gave imbalance a price."""
        mw, mvar = self._column("imbalance_mw").sum(axis=0), self._column("imbalance_mvar").sum(axis=0)
        times = [f" at {time}" if time else "" for time in (job.time, *job.periods.later)]
        states = [f"the intact grid{time}" for time in times] + [
            one.label + times[one.step] for one in self.active
        ]
        worst_first = np.argsort(-(mw + mvar)[: len(states)]).tolist()
        if not (short := [at for at in worst_first if max(mw[at], mvar[at]) > self.least_mw]):
            return None
        found = listing(
            (f"{states[at]} ({mw[at]:,.2f} MW, {mvar[at]:,.2f} MVAr)" for at in short), MOST_NAMED
        )
        binds = self._column("binding").max(axis=0)
        binding = [one.label for at, one in enumerate(self.active, self.steps) if binds[at]]
        cause = (
            f" The dispatch is held back by {listing(binding)}."
            if binding and max(short) < self.steps
            else ""
        )
        return (
            f"No feasible point was found. The least imbalance is left in: {found}.{cause} "
            f"--imbalance-price gives a solution that shows where. {LOCAL}"
        )

    def _of_step(self, whole: Outcome, step: int, kept: int, unsecured: "Totals | None") -> Outcome:
        """Return one step's outcome.

        Its cost includes that of its contingencies, and the steps share the time.
        """
        converged = whole.status == "converged"
        every = enumerate([*self.active, *self.cleared] if converged else [], self.steps)
        own = sorted((one.number, at, one) for at, one in every if one.step == step)
        costs = self._column("objective")[:, [step, *(at for _, at, _ in own)]].sum(axis=1)
        mw, mvar = self._column("imbalance_mw").sum(axis=0), self._column("imbalance_mvar").sum(axis=0)
        loading, binds = 100 * self._column("loading").max(axis=0), self._column("binding").max(axis=0) > 0
        binds |= np.maximum(mw, mvar) > self.least_mw
        rows: dict[int, ContingencyOutcome] = {}
        for number, at, one in own:  # An outage's second state comes later, and has the last word.
            first = rows.get(number := number % SECOND_STATE)
            binding = bool(binds[at] or (first and first.binding))
            rows[number] = ContingencyOutcome(
                one.label, float(loading[at]), binding, one.splits, float(mw[at]), float(mvar[at]), number
            )
        regions = zip(whole.regions, costs.tolist(), self._column("export_mw")[:, step].tolist(), strict=True)
        before = unsecured._column("objective")[:, step].sum() if unsecured and converged else None
        return replace(
            whole,
            objective=float(costs.sum()),
            imbalance_mw=float(mw[step]),
            imbalance_mvar=float(mvar[step]),
            seconds=SolveSeconds(*(seconds / kept for seconds in vars(whole.seconds).values())),
            regions=tuple(replace(row, objective=cost, export_mw=export) for row, cost, export in regions),
            cost_of_security=None if before is None else float(costs.sum() - before),
            contingencies=tuple(rows.values()),
            wasting=tuple(name for name, reply in self.regions.items() if converged and reply.wasting[step]),
            state={},
            names=(),
        )

    def _column(self, name: str) -> Floats:
        """Return one field of `Tallied`, with a row for each region."""
        return np.array([getattr(reply, name) for reply in self.regions.values()])


def tally(
    roster: Roster, tol: float, steps: int, active: Sequence[Contingency], cleared: Sequence[Contingency]
) -> Conversation[Totals]:
    replies = yield from ask(dict.fromkeys(roster.regions, Tally(tuple(one.key for one in cleared))), Tallied)
    for name, reply in replies.items():
        check_lengths(
            name, *((values, steps + len(active) + len(cleared)) for values in vars(reply).values())
        )
    return Totals(
        replies, steps, active, cleared, LEAST_IMBALANCE * tol * roster.base_mva * min(roster.base_ratio, 1)
    )
