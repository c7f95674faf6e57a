"""Interfaces and zones of reserve are both limits on a total, to which every region may add a part."""

from dataclasses import dataclass, replace

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.states import StateValues
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.program import Expression, take
from tieline.models.opf.solution import Quantity

# Further from its limit than this share of the total, and this many p.u., a multiplier is only what the
# barrier left.
BINDING_SHARE, BINDING_POWER = 1e-2, 1e-3


@dataclass(frozen=True)
class LimitedTotals:
    """The root of the regions' tree holds the limits, and tells the others its totals and multipliers."""

    noun: str  # in the names of the shared values
    totals: Quantity
    duals: Quantity

    @classmethod
    def of(cls, noun: str, over: str) -> "LimitedTotals":
        totals = Quantity(f"{noun}_totals", over, border=("total",))
        return cls(noun, totals, Quantity(f"{noun}_duals", over, dual=True, border=("price",)))

    def add(self, opf: OpfBuilder, parts: Expression, low: Floats, high: Floats) -> None:
        """Require low ≤ the sum of the regions' parts ≤ high, in each intact state."""
        names, is_root = [f"{self.noun}{k + 1}" for k in range(len(low))], opf.spanning.is_root
        opf.elements[self.totals.over] = replace(
            opf.elements[self.totals.over],
            owned=np.full(len(names), is_root),
            at_border={name: k for k, name in enumerate(names)},
        )
        summed = [opf.spanning.total(name, parts[k]) for k, name in enumerate(names)]
        totals, duals = (casadi.vertcat(*column) for column in zip(*summed, strict=True))
        if is_root:
            fixed, free = np.flatnonzero(low == high), np.flatnonzero(low != high)
            if len(fixed):
                opf.program.equate(take(totals, fixed) - low[fixed], where=lambda now: now.state.intact)
            opf.program.constrain(
                lambda now: low[free] if now.state.intact else -np.inf,
                take(totals, free),
                lambda now: high[free] if now.state.intact else np.inf,
            )
        opf.report(self.totals, totals)
        opf.report(self.duals, duals)

    def shadow_prices(self, values: StateValues, low: Floats, high: Floats) -> Floats:
        """Return what one more p.u. of room at each limit that binds would save per hour."""
        total, dual = values[self.totals.name], values[self.duals.name]
        room = np.where(dual > 0, high - total, total - low)
        return np.where(room < BINDING_SHARE * np.abs(total) + BINDING_POWER, np.abs(dual), 0.0)
