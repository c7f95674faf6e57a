"""What answers for a region that is away: a quadratic model of its cost as a function of its copies.

    V(y) = V₀ + gᵀ(y − y₀) + ½ (y − y₀)ᵀ H (y − y₀)

y₀, g and H come from the region's last answer in a step that was solved. The model knows none of the region's
limits, so a spring on its flows keeps them near the last schedule.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.service.memory import Memory
from tieline.errors import TielineError
from tieline.models.consensus.boundary import quantity_of
from tieline.models.consensus.exchange import Query, Report
from tieline.models.consensus.methods import METHODS
from tieline.models.consensus.newton import penalty_of
from tieline.protocol import messages as m
from tieline.protocol import triangle

# Curvatures, in scaled cost per p.u.², where a usual price is 1.
SPRING = 1.0
UNKNOWN = 10.0  # of a region whose method reports no sensitivity
FLATTEST, STIFFEST = 1e-4, 1e8
NO_EXCHANGE, FREE = 1e3, 1e-2  # of the flows and of the voltages of a region that has never taken part


@dataclass(frozen=True)
class BoundaryModel:
    """A method's region half can use it in the place of the region's own optimal power flow."""

    copies: Floats
    value: float
    gradient: Floats
    hessian: Floats

    def value_at(self, copies: Floats) -> float:
        move = copies - self.copies
        return float(self.value + self.gradient @ move + move @ self.hessian @ move / 2)

    def solve(self, target: Floats, weight: Floats) -> Report:
        return replace(self.solve_with_barrier(target, weight, 0.0), sensitivity=None, drift=None)

    def solve_with_barrier(self, target: Floats, weight: Floats, barrier: float) -> Report:
        sensitivity = np.linalg.inv(self.hessian + np.diag(weight))
        copies = self.copies + sensitivity @ (weight * (target - self.copies) - self.gradient)
        return Report(True, copies, self.value_at(copies), (sensitivity + sensitivity.T) / 2, 0 * copies)

    def keep(self) -> None:
        """The model has no inner point."""

    def go_back(self) -> None:
        """Nor one to return to."""


class StandIn:
    """With no memory of its region, it mirrors what the others say of their ties, and exchanges nothing."""

    _introduction: m.Introduction
    _prepare: m.Prepare
    _prepared: m.Prepared
    _cost_scale: float
    _model: BoundaryModel

    def __init__(self, region: str, memory: Memory | None) -> None:
        self._region, self._memory = region, memory

    @property
    def is_blank(self) -> bool:
        return self._memory is None

    def handle(self, request: m.Request, others: Sequence[m.Reply]) -> m.Reply:
        memory = self._memory
        match request:
            case m.Introduce():
                self._introduction = memory.introduction if memory else _mirrored(self._region, others)
                return self._introduction
            case m.Prepare():
                self._prepare, self._prepared = request, memory.prepared if memory else _unclaimed(others)
                return self._prepared
            case m.Load():
                return memory.loaded if memory else _unloaded(self._introduction)
            case m.Begin():
                self._cost_scale = request.cost_scale or self._prepare.cost_scale
                self._model = (
                    _remembered(memory, self._cost_scale) if memory else _blank(self._prepared.copies)
                )
                return m.Begun(memory.state if memory and request.start != "cold" else {})
            case m.Step():
                return self._answer(request)
            case m.Diagnose():
                return m.Diagnosis(None)
            case m.Finish():
                return m.Finished(0)
        raise TielineError(f"nothing can answer {type(request).__name__} for region {self._region}")

    def _answer(self, step: m.Step) -> m.Answer:
        report = METHODS[self._prepare.method].respond(self._model, _query(step))
        return m.Answer(
            round=step.round,
            solved=True,
            copies=report.copies,
            objective=self._model.value_at(report.copies) * self._cost_scale,
            border=np.zeros(len(self._prepared.offers)),
            iterations=0,
            cpu_seconds=0.0,
            solver_seconds=0.0,
            value=report.value,
            sensitivity=None if report.sensitivity is None else triangle.pack(report.sensitivity),
            drift=report.drift,
            extras=report.extras,
            price_level=self._memory.answer.price_level if self._memory else 0.0,
        )


def _query(step: m.Step) -> Query:
    return Query(step.target, step.weight, step.barrier, step.retreat, extras=step.extras)


def _remembered(memory: Memory, cost_scale: float) -> BoundaryModel:
    step, answer, rescale = memory.step, memory.answer, memory.cost_scale / cost_scale
    hessian = UNKNOWN * np.eye(len(answer.copies))
    if answer.sensitivity is not None:
        # S = (H + σ)⁻¹, so H = σ^½ ((σ^½ S σ^½)⁻¹ − 1) σ^½. Its eigenvalues are kept positive and finite.
        root = np.sqrt(penalty_of(_query(step)))
        values, vectors = np.linalg.eigh(
            np.outer(root, root) * triangle.unpack(answer.sensitivity, len(root))
        )
        curvatures = np.maximum(1 / np.maximum(values, 1 / STIFFEST) - 1, FLATTEST)
        hessian = np.outer(root, root) * ((vectors * curvatures) @ vectors.T)
    return BoundaryModel(
        answer.copies,
        answer.objective / cost_scale,
        rescale * step.weight * (step.target - answer.copies),
        rescale * hessian + np.diag(SPRING * _is_one_of(memory.prepared.copies, "p", "q")),
    )


def _blank(names: Sequence[str]) -> BoundaryModel:
    curvatures = np.where(_is_one_of(names, "p", "q"), NO_EXCHANGE, FREE)
    return BoundaryModel(_is_one_of(names, "v", "w"), 0.0, np.zeros(len(names)), np.diag(curvatures))


def _is_one_of(names: Sequence[str], *quantities: str) -> Floats:
    return np.array([quantity_of(name) in quantities for name in names], dtype=np.float64)


def _mirrored(region: str, others: Sequence[m.Reply]) -> m.Introduction:
    members = [reply for reply in others if isinstance(reply, m.Introduction)]
    if not members:
        raise TielineError("no region could introduce itself")
    ties = [
        replace(t, neighbour=other.region) for other in members for t in other.ties if t.neighbour == region
    ]
    return replace(
        members[0],
        region=region,
        pid=0,
        buses=0,
        has_reference=not any(member.has_reference for member in members),
        ties=tuple(ties),
        cost_level=0.0,
        fingerprint="",
    )


def _unloaded(own: m.Introduction) -> m.Loaded:
    whole = m.Section(
        tuple(tie.name for tie in own.ties), own.has_reference, demand=True, source=True, shunt=False
    )
    return m.Loaded(0.0, 0.0, sections=(whole,))


def _unclaimed(others: Sequence[m.Reply]) -> m.Prepared:
    """The shared values that lack a twin, and the border values that no one offers."""
    programs = [reply for reply in others if isinstance(reply, m.Prepared)]
    holders = Counter(name for program in programs for name in program.copies)
    offered = {name for program in programs for name in program.offers}
    wanted = dict.fromkeys(name for program in programs for name in program.wants if name not in offered)
    return m.Prepared(tuple(name for name, count in holders.items() if count == 1), tuple(wanted), ())
