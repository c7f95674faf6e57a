"""The prices λ and penalties σ of `newton`'s merit function, and how they move."""

from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.quadratic import Quadratic

LEAST_PENALTY = 30.0  # times ρ, like the next
MOST_PENALTY = 1e9
GROWTH, DECAY = 10.0, 3.0
# Where prices are many times the usual, so is every curvature. The penalty keeps up with them from here on.
ORDINARY_PRICE = 3.0


@dataclass(frozen=True)
class Terms:
    price: Floats
    penalty: Floats
    updates: int  # of the prices at a time. They are made on the model, so they cost no round
    held: bool = False  # the penalty may no longer fall

    @classmethod
    def first(cls, boundary: Boundary, price: Floats, warm: bool) -> "Terms":
        """A warm start's small barrier makes limits sharp. It gets less penalty, and more updates."""
        level, updates = (LEAST_PENALTY / 3, 30) if warm else (LEAST_PENALTY, 5)
        return cls(price, _keeping_up(boundary, price, level * boundary.penalties()), updates)

    def stiffer(self, boundary: Boundary) -> "Terms":
        return replace(
            self, penalty=_raised(boundary, self.penalty, np.ones(len(boundary), np.bool_)), held=True
        )

    def stiffer_where_dear(self, boundary: Boundary) -> "Terms":
        dear = price_levels(boundary, self.price) > ORDINARY_PRICE
        return replace(self, penalty=_raised(boundary, self.penalty, dear))


def price_levels(boundary: Boundary, price: Floats) -> Floats:
    """Per copy, the highest price at its port, as a price of power. The usual level is 1."""
    base = boundary.penalties()
    return boundary.highest(np.abs(price) * np.sqrt(base.min(initial=1) / base))


def update(
    boundary: Boundary, terms: Terms, model: Quadratic, goal: float, barrier: float
) -> tuple[Terms, Quadratic, float]:
    """Move the prices to close the mismatch at `barrier`, and adapt the penalty to how fast that goes.

    A high penalty makes a steep wall of every limit that a step meets, so it is kept as low as will do.
    Returns the new terms, the model for them, and the largest mismatch that the model still expects.
    """
    penalty = terms.penalty
    for _ in range(4):
        price, first, last, steady = _iterate(model, terms.price, penalty, terms.updates, barrier)
        if steady:
            break
        # Too little penalty is left over the regions' negative curvature, and the prices overshoot.
        strain = boundary.highest(penalty * last**2)
        price, penalty = terms.price, _raised(boundary, penalty, strain >= strain.max() / 10)
        model = model.with_penalty(penalty)
    before, after = np.abs(first), np.abs(last)
    small = goal / np.maximum(1, price_levels(boundary, price) / ORDINARY_PRICE)
    small = np.maximum(small, after.max(initial=0) / 10)  # the other ports only echo the worst
    slow = boundary.highest(after - np.maximum(small, before / 2)) > 0
    easy = (boundary.highest(after) < boundary.highest(before) / 20) & (not terms.held)
    lowered = np.where(easy, np.clip(LEAST_PENALTY * boundary.penalties(), penalty / DECAY, penalty), penalty)
    chosen = _keeping_up(boundary, price, _raised(boundary, lowered, slow))
    if (chosen != penalty).any():
        model = model.with_penalty(chosen)
    return replace(terms, price=price, penalty=chosen), model, float(after.max(initial=0))


def _iterate(
    model: Quadratic, price: Floats, penalty: Floats, updates: int, barrier: float
) -> tuple[Floats, Floats, Floats, bool]:
    """λ ← λ + σD(y + dy), repeatedly. Returns λ, the first and last mismatch, and if it fell steadily."""
    first = gap = model.step(price, barrier).gap
    for _ in range(updates):
        push, price = penalty * gap, price + penalty * gap
        size, gap = push @ gap, model.step(price, barrier).gap
        if size > 1e-12 and (push @ gap < -size / 2 or gap @ (penalty * gap) > 1.01 * size):
            return price, first, gap, False
        if gap @ gap <= 1e-12 * (first @ first):
            break
    return price, first, gap, True


def _raised(boundary: Boundary, penalty: Floats, where: Bools) -> Floats:
    return np.minimum(np.where(where, GROWTH * penalty, penalty), MOST_PENALTY * boundary.penalties())


def _keeping_up(boundary: Boundary, price: Floats, penalty: Floats) -> Floats:
    needed = LEAST_PENALTY * price_levels(boundary, price) / ORDINARY_PRICE
    base = boundary.penalties()
    return np.where(needed * base > penalty, np.minimum(2 * needed, MOST_PENALTY) * base, penalty)
