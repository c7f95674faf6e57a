"""One round of the first-order updates, on either schedule. `admm` is `two-level` without the slack."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import Iterate, Options, Query, Response, State, consult


@dataclass(frozen=True)
class Point:
    """All that a round starts from, per copy. Twins have the same consensus and the same penalty."""

    penalty: Floats  # ρ
    consensus: Floats  # c
    price: Floats  # λ
    slack: Floats  # z, which stays 0 in admm
    slack_price: Floats | None = None  # Λ, which admm does not have

    @property
    def slack_penalty(self) -> Floats:
        """β"""
        return self.penalty / 2

    def query(self, regions: tuple[int, ...] | None = None) -> Query:
        # λᵀy + ρ/2‖y − c + z‖² is a pull towards c − z − λ/ρ.
        return Query(self.consensus - self.slack - self.price / self.penalty, self.penalty, regions=regions)

    def state(self) -> State:
        state = {"consensus": self.consensus, "price": self.price}
        if self.slack_price is not None:
            state |= {"slack": self.slack, "slack_price": self.slack_price}
        return state

    def scaled(self) -> Floats:
        """What a round moves, as one vector in the norm in which the rounds contract."""
        root = np.sqrt(self.penalty)
        return np.concatenate([root * self.consensus, self.price / root, root * self.slack])

    def moved_to(self, scaled: Floats) -> "Point":
        root = np.sqrt(self.penalty)
        consensus, price, slack = np.split(scaled, 3)
        return replace(self, consensus=consensus / root, price=price * root, slack=slack / root)


@dataclass(frozen=True)
class Move:
    """What a round did."""

    before: Point
    after: Point
    copies: Floats

    @property
    def shift(self) -> Floats:
        return self.after.consensus - self.before.consensus


Playing = Generator[Query | Iterate, Response | None, Move]


def play(boundary: Boundary, point: Point, options: Options) -> Playing:
    schedule = _in_parallel if options.schedule == "parallel" else _in_turn
    return schedule(boundary, point, options.dual_step)


def _in_parallel(boundary: Boundary, point: Point, dual_step: float | None) -> Playing:
    copies = (yield from consult(point.query())).copies
    # Averaging before the prices move keeps twin prices summing to zero.
    averaged = replace(point, consensus=boundary.mean(copies))
    slack, price = _slack_and_price(averaged, copies, dual_step)
    return Move(point, replace(averaged, slack=slack, price=price), copies)


def _in_turn(boundary: Boundary, before: Point, dual_step: float | None) -> Playing:
    holder = np.repeat(np.arange(len(boundary.spans)), [span.stop - span.start for span in boundary.spans])
    point, copies = before, boundary.cold
    for regions in _turns([holder[boundary.twin[span]].tolist() for span in boundary.spans]):
        copies = (yield from consult(point.query(regions))).copies
        own = np.isin(holder, regions)
        slack, price = _slack_and_price(point, copies, dual_step)
        # c ← (c + y)/2, for the twin as well
        shift = np.where(own, (copies - point.consensus) / 2, 0)
        point = replace(
            point,
            consensus=point.consensus + shift + shift[boundary.twin],
            price=np.where(own, price, point.price),
            slack=np.where(own, slack, point.slack),
        )
    return Move(before, point, copies)


def _turns(neighbours: list[list[int]]) -> list[tuple[int, ...]]:
    """A region waits only for the neighbours listed before it. That gives the same numbers as one by one."""
    turn_of: list[int] = []
    for region, others in enumerate(neighbours):
        turn_of.append(max((turn_of[other] + 1 for other in others if other < region), default=0))
    return [tuple(i for i, at in enumerate(turn_of) if at == turn) for turn in range(max(turn_of) + 1)]


def _slack_and_price(point: Point, copies: Floats, dual_step: float | None) -> tuple[Floats, Floats]:
    penalty, slack, gap = point.penalty, point.slack, copies - point.consensus
    if point.slack_price is not None:
        # z ← −(Λ + λ + ρ(y − c)) / (β + ρ)
        slack = -(point.slack_price + point.price + penalty * gap) / (point.slack_penalty + penalty)
    # λ ← λ + ρ(y − c + z)
    return slack, point.price + (penalty if dual_step is None else dual_step) * (gap + slack)
