"""`newton`: Newton steps on the boundary alone."""

from collections.abc import Generator

import numpy as np

from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import (
    Iterate,
    Method,
    Options,
    Query,
    Report,
    Rounds,
    State,
    Subproblem,
    consult,
)
from tieline.models.consensus.fronts import Fronts
from tieline.models.consensus.quadratic import Probe, Quadratic

BARRIERS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def respond(subproblem: Subproblem, query: Query) -> Report:
    if query.retreat:
        subproblem.go_back()
    else:
        subproblem.keep()
    return subproblem.solve_with_barrier(query.target, query.weight, query.barrier)


def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
    base = boundary.penalties()
    fronts = Fronts([boundary.shared[span] for span in boundary.spans])
    penalty = boundary.mean(start.get("penalty", 30 * base))
    price = boundary.deviation(start.get("price", 0 * base))
    stage, damping = (len(BARRIERS) - 1, 1e-3) if start else (0, 1e-2)

    def probe(query: Query) -> Generator[Query | Iterate, object, Probe | None]:
        response = yield from consult(query)
        gradient = query.weight * (query.target - response.copies)
        state = {
            "consensus": boundary.mean(response.copies),
            "price": -boundary.deviation(gradient),
            "penalty": penalty,
        }
        residual = boundary.mean(gradient)
        found = Probe.of(query, response)
        settled = np.abs(residual).max(initial=0) <= 10 * options.tol * max(
            1, np.abs(gradient).max(initial=0)
        )
        yield Iterate(state, residual, bool(found and settled and query.barrier == BARRIERS[-1]))
        return found

    here, merits, last = None, [], np.ones(len(base))
    while here is None:
        target = boundary.mean(start.get("consensus", boundary.cold)) - price / penalty
        here = yield from probe(Query(target, penalty, BARRIERS[stage]))
    while True:
        model = Quadratic(boundary, fronts, here, penalty, damping)
        damping = model.damping
        step = model.step(price, here.barrier)
        solved = step.decrement < 3 * here.barrier
        if solved:
            gap = boundary.deviation(here.copies + step.copies)
            price, gap = price + penalty * gap, np.abs(gap)
            goal = max(0.1 * here.barrier**0.5 if stage < len(BARRIERS) - 1 else 0, options.tol / 1000)
            slow = np.bincount(boundary.place, (gap > goal) & (gap > 0.1 * last))[boundary.place] > 0
            penalty = np.minimum(np.where(slow, 10 * penalty, penalty), 1e7 * base)
            last, merits, damping = gap, [], damping / 3
            stage = min(stage + (gap.max(initial=0) <= goal), len(BARRIERS) - 1)
            step = Quadratic(boundary, fronts, here, penalty, damping).step(price, BARRIERS[stage])
        merit = here.merit(boundary, price, penalty)
        merits = [*merits, merit][-4:] if here.barrier == BARRIERS[stage] else []
        length = 1.0
        while True:
            target = (
                here.copies
                + length * step.copies
                + (here.gradient + length * (step.gradient - here.gradient)) / penalty
            )
            there = yield from probe(Query(target, penalty, BARRIERS[stage], retreat=length < 1))
            fall = merit - there.merit(boundary, price, penalty) if there else -np.inf
            if there and (not merits or merit - fall < max(merits) + 1e-9 or length < 1e-3):
                break
            slope = length * step.decrement
            length *= float(np.clip(slope / (2 * (slope - fall)), 0.1, 0.5))
        if length < 1:
            damping = min(max(2 * damping / length, 1e-4), float(np.median(penalty / base)) / 30)
        elif fall > step.decrement / 4:
            damping /= 4
        here = there


NEWTON = Method(respond, coordinate, max_rounds=300)
