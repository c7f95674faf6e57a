"""A schedule is assessed by the load flows of its intact grid and of each outage. That may be the answer."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import Roster
from tieline.coordinator.security.active_set import ActiveContingencies
from tieline.coordinator.security.contingencies import Contingency
from tieline.coordinator.security.load_flows import BATCH, Judgement, LoadFlows
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.outcome import Outcome, RegionOutcome, SolveSeconds
from tieline.coordinator.solve.totals import tally
from tieline.events import OutagesScreened
from tieline.models.grid.states import INTACT
from tieline.protocol.codec import HUGE
from tieline.protocol.messages import Finish, Finished


@dataclass(frozen=True)
class Assessment:
    intact: Judgement
    outages: Sequence[tuple[Contingency, Judgement]]  # by their first states, if the intact one was solved
    permanent: bool  # whether the permanent limits count after an outage

    @classmethod
    def of(cls, flows: LoadFlows, every: ActiveContingencies, permanent: bool) -> Conversation["Assessment"]:
        (intact,) = yield from flows.judge("schedule", [flows.intact(0)], every.second)
        outages, found = every.first_states if intact.solved else [], list[Judgement]()
        for first in range(0, len(outages), BATCH):
            yield OutagesScreened(first, len(outages))
            states = [one.states for one in outages[first : first + BATCH]]
            found += yield from flows.judge("schedule", states, every.second)
        return cls(intact, list(zip(outages, found, strict=True)), permanent)

    @property
    def has_margin(self) -> bool:
        states = [self.intact, *(found for _, found in self.outages)]
        return any(min(own.margin[: 1 + self.permanent]) < HUGE for own in states)

    def only_briefly_within(self, tol: float) -> int:
        """Count the outages that break a permanent limit by more than any limit that counts."""
        lasting = (own.excess[1] > max(own.excess[0], 0) + tol for _, own in self.outages if own.solved)
        return 0 if self.permanent else sum(lasting)

    def failing(self, tol: float) -> list[int]:
        """Return the numbers of the states that diverge or break a limit."""
        states = [(INTACT, self.intact), *((one.number, found) for one, found in self.outages)]
        return [n for n, own in states if not (own.solved and max(own.excess[: 1 + self.permanent]) <= tol)]

    def message(self, tol: float) -> str:
        if not self.intact.solved:
            return "The load flow of the intact grid has no solution that Newton's method could find."
        failing, count = self.failing(tol), len(self.outages)
        diverged, after = sum(not own.solved for _, own in self.outages), len(failing) - (INTACT in failing)
        outages = f"{count:,} outage{'s' * (count != 1)}"
        if not failing:
            return "The schedule keeps every limit" + (
                f", in the intact grid and after {outages}." if count else "."
            )
        places = ["in the intact grid"] * (INTACT in failing) + [f"after {after:,} of {outages}"] * bool(
            after
        )
        lost = f" {diverged:,} of those load flows diverged." if diverged else ""
        return f"The schedule is not secure {' or '.join(places)}.{lost}"


def answer(
    roster: Roster, job: SolveJob, found: Assessment, flows: LoadFlows, began: float, prepared: float
) -> Conversation[Outcome]:
    """Have the regions keep the schedule's load flows as their solution."""
    tol, solved = job.settings.tol, [(one, own) for one, own in found.outages if own.solved]
    finished: Mapping[str, Finished] = {}
    if found.intact.solved:
        totals = yield from tally(roster, tol, 1, [], [one for one, _ in solved])
        finish = Finish("converged", {}, flows.exchanges, 0.0, 0.0, job.keep, hold=job.hold)
        finished = yield from ask(dict.fromkeys(roster.regions, finish), Finished)
    seconds = time.perf_counter() - prepared
    whole = Outcome(
        status="converged" if finished else "failed",
        message=found.message(tol),
        start="cold",
        objective=0.0,
        rounds=flows.exchanges,
        violation=max([found.intact.violation, *(own.violation for _, own in solved)]) if finished else 1.0,
        optimality=0.0,
        mismatch=0.0,
        imbalance_mw=0.0,
        imbalance_mvar=0.0,
        seconds=SolveSeconds(prepared - began, seconds, seconds),
        regions=tuple(
            RegionOutcome(name, one.pid, one.buses, 0.0, 0.0) for name, one in roster.members.items()
        ),
        history=(),
        secure=not found.failing(tol),
        optimised=False,
    )
    return replace(totals.by_step(whole, 1, None), voltages="scheduled") if finished else whole
