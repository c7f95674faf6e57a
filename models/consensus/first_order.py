"""The loop that `admm` and `two-level` share: a round, its verdict, and the choice of the next point."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus.anderson import Anderson
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import Iterate, Options, Rounds, State
from tieline.models.consensus.schedules import Move, Point, play
from tieline.models.consensus.stall import StallWatch

BALANCE_EVERY = 10  # rounds
IMBALANCE = 10.0  # the ratio of the residuals beyond which ρ is doubled or halved
PENALTY_RANGE = 1e6  # ρ stays within this factor of its value by kind


def first_point(boundary: Boundary, start: State, options: Options) -> Point:
    zero = np.zeros(len(boundary))
    return Point(
        penalty=boundary.penalties() if options.rho is None else zero + options.rho,
        consensus=boundary.mean(start.get("consensus", boundary.cold)),
        price=opposed(boundary, start.get("price", zero), options),
        slack=zero,
    )


def opposed(boundary: Boundary, values: Floats, options: Options) -> Floats:
    """Twin prices sum to zero at an optimum. Parallel updates keep that true, if it is true of the start."""
    return boundary.deviation(values) if options.schedule == "parallel" else values


def iterate(
    boundary: Boundary,
    point: Point,
    options: Options,
    outer_step: Callable[[Move], Point | None] | None = None,
) -> Rounds:
    """Play rounds from `point`. If `outer_step` returns a point, the rounds go on from there."""
    accelerator, watch = Anderson(options.anderson), StallWatch(boundary, options.tol)
    adaptive = options.rho is None if options.adaptive is None else options.adaptive
    for number in count(1):
        move = yield from play(boundary, point, options)
        yield (ended := _verdict(boundary, move, options.tol))
        if not options.exhaust:
            yield from watch.follow(move.copies, ended)
        restart = None
        # A restart would keep a leap that the accelerator is about to take back.
        if not accelerator.overshot(point.scaled(), move.after.scaled()):
            restart = outer_step(move) if outer_step else None
            if restart is None and adaptive and number % BALANCE_EVERY == 0:
                restart = _balanced(boundary, move)
        if restart is None:
            point = point.moved_to(accelerator.next(point.scaled(), move.after.scaled()))
        elif np.array_equal(restart.penalty, point.penalty):
            point = restart
            accelerator.shift()
        else:
            point = restart
            accelerator.forget()


def _verdict(boundary: Boundary, move: Move, tol: float) -> Iterate:
    # ρ|Δc − Δz| + |λ₁ + λ₂|. The sum is what a sequential rest short of the optimum leaves.
    end = move.after
    residual = end.penalty * np.abs(move.shift - (end.slack - move.before.slack))
    residual += np.abs(end.price + end.price[boundary.twin])
    # λᵀ(y − c) is about what the cost will still change by. Where prices are high, a small gap is worth much.
    worth = abs(end.price @ boundary.deviation(move.copies))
    settled = residual.max(initial=0) <= 10 * tol and worth <= tol * len(boundary.regions)
    return Iterate(end.state(), residual, bool(settled))


def _balanced(boundary: Boundary, move: Move) -> Point | None:
    """Residual balancing, for flows and voltages apart. None if ρ is to stay."""
    end, base = move.after, boundary.penalties()
    gap, penalty = boundary.deviation(move.copies), end.penalty.copy()
    for kind in (boundary.is_flow, ~boundary.is_flow):
        # Both are measured in the units that ρ by kind sets, so that voltages balance like flows.
        primal, dual = np.linalg.norm((base * gap)[kind]), np.linalg.norm((end.penalty * move.shift)[kind])
        if primal > IMBALANCE * dual:
            penalty[kind] *= 2
        elif dual > IMBALANCE * primal:
            penalty[kind] /= 2
    penalty = np.clip(penalty, base / PENALTY_RANGE, base * PENALTY_RANGE)
    return None if np.array_equal(penalty, end.penalty) else replace(end, penalty=penalty)
