"""The coordinator's second-order model of the merit function, and the step that minimises it.

With y the copies, V the regions' values and D each copy's distance from the twins' mean, the merit is

    M = ΣV(y) + λᵀDy + ½ (Dy)ᵀσ(Dy)  =  the least, over a consensus c, of  ΣV(y) + λᵀ(y − c) + ½ (y − c)ᵀσ(y − c).

Each region's copies are eliminated from the second form, which leaves a sparse system in c alone.
"""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats, sums_by
from tieline.errors import TielineError
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import Query, Response
from tieline.models.consensus.fronts import Fronts


@dataclass(frozen=True)
class Probe:
    """What one round tells of the regions' value functions."""

    barrier: float
    weight: Floats
    copies: Floats
    value: float
    gradient: Floats
    sensitivities: list[Floats]  # per region, (∇²V + weight)⁻¹
    drift: Floats
    binding: int

    @classmethod
    def of(cls, query: Query, response: Response) -> "Probe | None":
        """None if a region failed."""
        value, sensitivities, drifts = 0.0, [], []
        for report in response.reports:
            if report is None or report.value is None or report.sensitivity is None or report.drift is None:
                return None
            value += report.value
            sensitivities.append(report.sensitivity)
            drifts.append(report.drift)
        binding = sum(report.binding for report in response.reports if report)
        gradient = query.weight * (query.target - response.copies)
        return cls(
            query.barrier,
            query.weight,
            response.copies,
            value,
            gradient,
            sensitivities,
            np.concatenate(drifts),
            binding,
        )

    def merit(self, boundary: Boundary, price: Floats, penalty: Floats) -> float:
        gap = boundary.deviation(self.copies)
        return self.value + float((price + penalty * gap / 2) @ gap)

    def slope(self, boundary: Boundary, price: Floats, penalty: Floats) -> Floats:
        """The merit's gradient."""
        return self.gradient + price + penalty * boundary.deviation(self.copies)


@dataclass(frozen=True)
class Step:
    copies: Floats  # their change
    gradient: Floats  # of V, where the step ends
    gap: Floats  # Dy, where the step ends
    decrement: float  # minus the merit's slope along the step


class Quadratic:
    """The model at one probe, for one penalty σ. It is damped by at least `damping`, and more if not convex."""

    def __init__(
        self, boundary: Boundary, fronts: Fronts, probe: Probe, penalty: Floats, damping: float
    ) -> None:
        self._boundary, self._probe, self._penalty = boundary, probe, penalty
        self._responses: list[Floats] = []  # per region, (∇²V + σ)⁻¹
        self._drift = probe.drift.copy()
        curvatures = []  # per region, in c
        for span, sensitivity in zip(boundary.spans, probe.sensitivities, strict=True):
            sigma, added = penalty[span], (penalty - probe.weight)[span]
            if added.any():
                given = np.column_stack([sensitivity, self._drift[span]])
                both = np.linalg.solve(np.eye(len(sigma)) + sensitivity * added, given).astype(np.float64)
                sensitivity, self._drift[span] = (both[:, :-1] + both[:, :-1].T) / 2, both[:, -1]
            self._responses.append(sensitivity)
            curvatures.append(np.diag(sigma) - sigma[:, None] * sensitivity * sigma)
        base = boundary.penalties()

        def damped(amount: float) -> list[Floats]:
            return [
                block + np.diag(amount * base[span])
                for block, span in zip(curvatures, boundary.spans, strict=True)
            ]

        raised = False
        while (factors := fronts.factorise(damped(damping))) is None:
            damping, raised = max(4 * damping, 1e-6), True
            if not np.isfinite(damping):
                raise TielineError("the regions' sensitivities give no usable Newton step")
        if raised:  # stay well clear of a singular matrix
            damping *= 2
            factors = fronts.factorise(damped(damping)) or factors
        self._factors, self.damping = factors, damping

    def step(self, price: Floats, barrier: float | None = None) -> Step:
        """To the least merit at these prices, and at another barrier if one is given."""
        boundary, probe, sigma = self._boundary, self._probe, self._penalty
        gap = boundary.deviation(probe.copies)
        slope = probe.slope(boundary, price, sigma)
        alone = self._drift * ((barrier or probe.barrier) - probe.barrier) - self._respond(slope)
        moved = self._factors.solve(sums_by(boundary.shared, sigma * alone))[boundary.shared]
        change = alone + self._respond(sigma * moved)
        gradient = -(price + sigma * (gap + change - moved))
        return Step(change, gradient, gap + boundary.deviation(change), -float(slope @ change))

    def _respond(self, force: Floats) -> Floats:
        return per_region(self._boundary, self._responses, force)


def per_region(boundary: Boundary, blocks: list[Floats], vector: Floats) -> Floats:
    """The product of a vector and the matrix that has one block per region."""
    return np.concatenate([block @ vector[span] for block, span in zip(blocks, boundary.spans, strict=True)])
