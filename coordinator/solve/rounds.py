"""This module carries a method's queries to the regions, and keeps count of what comes back."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.limits import worst_excess
from tieline.coordinator.roster import BoundaryLayout
from tieline.coordinator.solve.outcome import RoundRecord
from tieline.errors import TielineError
from tieline.models.consensus.exchange import Iterate, Query, Report, Response, Rounds
from tieline.models.consensus.iterate import ConsensusIterate
from tieline.protocol.messages import Answer, Check, Checked, Step
from tieline.protocol.rounds import report_of, step_for

# Below this mismatch, each step also asks for the violation of the round before. So does the second step,
# since a warm start may be close enough to end with the next.
WATCHED_MISMATCH = 1e-2
# Below this mismatch and dual residual the cost is roughly known. The copies may still move by about so much.
ROUGHLY_AGREED, ROUGH_MOVE = 3e-2, 3e-2


@dataclass(frozen=True)
class Quality:
    violation: float
    optimality: float  # the share of the cost that could still be saved, or was won by breaking a limit


class RoundKeeper:
    """It plays and counts the rounds of one solve."""

    def __init__(self, layout: BoundaryLayout, least_cost: float, checked: bool = True) -> None:
        """Unless the answers can be `checked`, the mismatch has to stand for the violation."""
        self._layout, self.least_cost, self._checked = layout, least_cost, checked
        self.watching = True  # whether steps ask for the violation, by which it learns when a check will pass
        self.boundary = layout.boundary
        self.answers: dict[str, Answer] = {}  # each region's latest
        self.history: list[RoundRecord] = []
        self._found: Quality | None = None  # of the latest round, once it is known
        # The violation per unit of mismatch, as last measured. It is about the admittance of the worst tie.
        self._amplification = 1.0
        self.slowest_region_seconds = self.coordinator_cpu_seconds = self.region_seconds = (
            self.ipopt_seconds
        ) = 0.0
        self.iterations = 0

    def take(self, layout: BoundaryLayout) -> None:
        """Go on with other states."""
        self._layout, self.boundary, self.answers, self._found = layout, layout.boundary, {}, None

    def begin(self, method: Rounds) -> None:
        """Set out with a method, or set out again. The count of rounds goes on."""
        self._method, self._before = method, len(self.history)
        self._reports: list[Report | None] = [None] * len(self.boundary.regions)
        self.copies = self.boundary.cold.copy()

    def play_round(self) -> Conversation[Iterate]:
        played = len(self.history) - self._before
        mismatch = self.history[-1].mismatch if played else 0.0
        watched = (
            self._checked and self.watching and mismatch > 0 and (mismatch < WATCHED_MISMATCH or played == 1)
        )
        began = time.process_time()
        event = next(self._method)
        while isinstance(event, Query):
            requests = self._steps(event, watched and event.regions is None)
            self.coordinator_cpu_seconds += time.process_time() - began
            answers = yield from ask(requests, Answer)
            began = time.process_time()
            event = self._method.send(self._take_in(answers))
        self._record(event)
        self.coordinator_cpu_seconds += time.process_time() - began
        return event

    def expects_violation_below(self, tol: float) -> bool:
        return self.history[-1].mismatch * self._amplification <= tol

    def check(self) -> Conversation[Quality]:
        """Ask how well the regions' latest answers solve the undivided problem."""
        if not self._checked:
            return Quality(self.history[-1].mismatch, 0.0)
        if self._found is None:
            requests = {region: Check(border) for region, border in self.borders().items()}
            replies = (yield from ask(requests, Checked)).values()
            gap = sum(abs(reply.saving) for reply in replies) + abs(sum(reply.unpaid for reply in replies))
            parts = [reply.common for reply in replies]
            for name in {name for part in parts for name in part}:
                gap += float(np.abs(np.sum([part[name] for part in parts if name in part], axis=0)).sum())
            cost = max(abs(self.history[-1].objective), self.least_cost)
            self._found = Quality(
                max(self._disagreement(), worst_excess(replies), *(reply.violation for reply in replies)),
                gap / cost,
            )
            self._learn_amplification(self._found.violation)
        return self._found

    def _disagreement(self) -> float:
        """Return about the violation that twins leave in the values that span all regions.

        No region can see that alone, and the twins' errors add up along the tree.
        """
        apart = np.abs(self.copies - self.copies[self.boundary.twin])[self.boundary.spanning]
        return float(apart.max(initial=0)) * (len(self.boundary.regions) - 1)

    def least_objective(self, iterate: Iterate, cost_scale: float) -> float:
        """Return a cost that the solve is not expected to end below, or −inf if it is too early to say."""
        known, last = ConsensusIterate.of(iterate.state), self.history[-1]
        if known.barrier is None or known.price is None or not len(known.barrier):
            return -np.inf
        if max(last.mismatch, last.dual_residual) > ROUGHLY_AGREED:
            return -np.inf
        binding = sum(answer.binding for answer in self.answers.values())
        doubt = 2 * known.barrier[0] * binding + np.abs(known.price) @ np.abs(
            self.boundary.deviation(self.copies)
        )
        return last.objective - cost_scale * float(doubt + np.abs(iterate.dual_residual).sum() * ROUGH_MOVE)

    def count_as_round(self) -> None:
        """A check that did not end the solve was an exchange like any other."""
        self.history.append(RoundRecord(**vars(self.history[-1]) | {"round": len(self.history) + 1}))

    @property
    def failed(self) -> list[str]:
        return [region for region, answer in self.answers.items() if not answer.solved]

    def _steps(self, query: Query, watched: bool) -> dict[str, Step]:
        boundary, number = self.boundary, len(self.history) + 1
        if not (np.isfinite(query.target).all() and np.isfinite(query.weight).all()):
            raise TielineError(f"the method's targets are no longer finite in round {number}")
        borders = self.borders() if watched and self._found is None else {}
        asked = range(len(boundary.regions)) if query.regions is None else query.regions
        return {
            region: step_for(query, span, number, borders.get(region))
            for region, span in ((boundary.regions[i], boundary.spans[i]) for i in asked)
        }

    def _take_in(self, answers: Mapping[str, Answer]) -> Response:
        self.copies, self._found = self.copies.copy(), None
        for i, (region, span) in enumerate(zip(self.boundary.regions, self.boundary.spans, strict=True)):
            if region in answers:
                self._reports[i] = report_of(
                    region,
                    answers[region],
                    span.stop - span.start,
                    self._layout.offered[i],
                    self.boundary.parents,
                )
                self.copies[span] = answers[region].copies
        self.answers |= answers
        violations = [answer.violation for answer in answers.values() if answer.violation is not None]
        if violations:
            self._learn_amplification(max(violations))
        self.slowest_region_seconds += max(answer.cpu_seconds for answer in answers.values())
        self.region_seconds += sum(answer.cpu_seconds for answer in answers.values())
        self.ipopt_seconds += sum(answer.solver_seconds for answer in answers.values())
        self.iterations += sum(answer.iterations for answer in answers.values())
        return Response(tuple(self._reports), self.copies)

    def _learn_amplification(self, violation: float) -> None:
        if self.history and self.history[-1].mismatch > 0:
            self._amplification = violation / self.history[-1].mismatch

    def _record(self, iterate: Iterate) -> None:
        differences = self.copies - self.copies[self.boundary.twin]
        self.history.append(
            RoundRecord(
                round=len(self.history) + 1,
                objective=sum(self.answers[region].objective for region in self.boundary.regions),
                mismatch=float(np.abs(differences).max(initial=0)),
                mismatch_l2=float(np.linalg.norm(differences) / np.sqrt(2)),  # each pair stands twice
                dual_residual=float(np.abs(iterate.dual_residual).max(initial=0)),
            )
        )

    def borders(self) -> dict[str, Floats]:
        offered = np.concatenate([self.answers[region].border for region in self.boundary.regions])
        return {
            region: offered[at] for region, at in zip(self.boundary.regions, self._layout.wanted, strict=True)
        }
