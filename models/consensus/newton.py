"""`newton`: an interior-point method on the boundary alone.

Each region solves its problem with a barrier, which makes its value V a smooth function of its copies, and
reports how they answer to its target. The coordinator takes Newton steps on an augmented Lagrangian, the
merit (quadratic.py). It moves the prices (prices.py) while the steps go well, and lowers the barrier once
they are small.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus import prices
from tieline.models.consensus.backtrack import shorter
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import (
    Iterate,
    Method,
    Options,
    Query,
    Report,
    Response,
    Rounds,
    State,
    Subproblem,
    consult,
)
from tieline.models.consensus.fronts import Fronts
from tieline.models.consensus.prices import Terms, price_levels
from tieline.models.consensus.quadratic import Probe, Quadratic, Step, stiffened

T = TypeVar("T")
Playing = Generator[Query | Iterate, Response | None, T]

COLD_BARRIER, WARM_BARRIER, LEAST_BARRIER = 1e-1, 1e-6, 1e-10
BARRIER_FALL = 10.0
CENTRED = 10.0  # the merit counts as minimised once the Newton decrement is below this many barriers
COPIES_PER_BARRIER = 10  # or, until the last barrier, below one barrier for so many copies
WEIGHT = 0.3  # the regions' pull towards their targets, as a share of the penalty
# The last step pulls so much harder. That moves its error from the copies to the prices, which have room.
FIRM = 100.0
COLD_DAMPING, WARM_DAMPING, LEAST_DAMPING = 1e-2, 3e-3, 1e-4  # times ρ
# With more damping the consensus hardly moves, and prices that closed the mismatch alone would be too high.
HEAVY_DAMPING = 3e-2
FAR = 50.0  # a barrier that is raised again is set to the decrement over this, or over the limits that bind
NEARLY_BINDING = 20  # limits that the regions do not count, but on which the barrier costs a little too
IDLE_MOVES = 3  # of the prices without a lower decrement, after which they wait for the merit's minimum
SHORTEST_STEP = 5e-3
ASTRAY = 0.5  # p.u. from the twins' mean
ABSURD_PRICE = 1e5  # times the usual


def respond(subproblem: Subproblem, query: Query) -> Report:
    if query.retreat:
        subproblem.go_back()
    else:
        subproblem.keep()
    report = subproblem.solve_with_barrier(query.target, query.weight, query.barrier)
    if report.sensitivity is None or report.drift is None:
        return report
    # The coordinator needs these for the full penalty. Converting them here shares out that work.
    sensitivity, drift = stiffened(report.sensitivity, report.drift, query.weight / WEIGHT - query.weight)
    return replace(report, sensitivity=sensitivity, drift=drift)


def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
    if start:
        yield from _Newton(boundary, start, options.tol).run()
    yield from _Newton(boundary, {}, options.tol).run()


class _Newton:
    def __init__(self, boundary: Boundary, start: State, tol: float) -> None:
        self._boundary, self._tol = boundary, tol
        self._warm, self._astray = bool(start), False
        self._fronts = Fronts([boundary.shared[span] for span in boundary.spans])
        self._consensus = boundary.mean(start.get("consensus", boundary.cold))
        price = boundary.deviation(start.get("price", 0 * boundary.cold))
        self._terms = Terms.first(boundary, price, self._warm)
        self._barrier = WARM_BARRIER if start else COLD_BARRIER
        if len(start.get("barrier", ())):
            self._barrier = float(np.clip(np.median(start["barrier"]), LEAST_BARRIER, COLD_BARRIER))
        self._damping = WARM_DAMPING if start else COLD_DAMPING
        self._used_damping = self._damping  # by the last step, which needed more if its model was not convex
        self._setbacks = 0  # shortened steps at this barrier
        # How many of them may raise it again. It doubles each time, so that the barrier ends up falling.
        self._patience = 2 if start else 4
        self._gaps: list[float] = []  # the mismatch at each move of the prices
        self._decrements: list[float] = []  # at those moves, since the merit was last minimised

    def run(self) -> Rounds:
        """A cold run never ends. A warm one does if its start turns out to be worse than none."""
        here = yield from self._set_out()
        trusted = True
        while not (self._warm and self._astray):
            here, length = yield from self._search(here, self._plan(here, trusted))
            trusted = length == 1
            self._setbacks += not trusted

    def _set_out(self) -> Playing[Probe]:
        weight = WEIGHT * self._terms.penalty
        while not (here := (yield from self._probe(self._consensus, -self._terms.price, weight))):
            self._barrier, weight = min(max(COLD_BARRIER, 3 * self._barrier), 10.0), weight / 3
        return here

    def _plan(self, here: Probe, trusted: bool) -> Step:
        """The next step. The prices move with it if the model can be trusted, which a full step shows."""
        model = self._convex_model(here)
        step, barrier, final = model.step(self._terms.price), self._barrier, self._final_barrier(here)
        wider = min(step.decrement / max(FAR, here.binding), COLD_BARRIER)
        roughly = len(self._boundary) / COPIES_PER_BARRIER if barrier > final else 0
        centred = step.decrement < max(CENTRED, roughly) * barrier
        if self._setbacks >= self._patience and wider > 9 * barrier:
            # The point is further from the solution than this barrier can smooth over.
            self._barrier, self._setbacks, self._patience = wider, 0, 2 * self._patience
            self._decrements = []
            # No merit could judge a step to another barrier, and this model's may be wild.
            step = replace(step, copies=0 * step.copies, gradient=here.gradient)
        elif centred or (trusted and model.damping <= HEAVY_DAMPING and not self._circles()):
            self._decrements = [] if centred else [*self._decrements, step.decrement]
            self._gaps.append(float(np.linalg.norm(self._boundary.deviation(here.copies))))
            goal = _goal(barrier) if barrier > final else self._tol / 1000
            self._terms, model, gap = prices.update(self._boundary, self._terms, model, goal, barrier)
            if barrier > final and centred and gap <= goal:
                lower = barrier / BARRIER_FALL
                self._barrier, self._setbacks = lower if lower > 3 * final else final / 2, 0
                self._terms, model, _ = prices.update(
                    self._boundary, self._terms, model, _goal(self._barrier), self._barrier
                )
            step = model.step(self._terms.price, self._barrier)
        self._used_damping = model.damping
        return step

    def _circles(self) -> bool:
        """Each move of the prices changes the merit, so steps that all lower it can still go in a circle."""
        earlier, last = self._decrements[:-IDLE_MOVES], self._decrements[-IDLE_MOVES:]
        return bool(earlier) and min(last) > 0.8 * min(earlier)

    def _search(self, here: Probe, step: Step) -> Playing[tuple[Probe, float]]:
        """Backtrack until the merit falls. Returns the new point and the length of the step."""
        boundary, price, penalty = self._boundary, self._terms.price, self._terms.penalty
        merit, turn = here.merit(boundary, price, penalty), step.gradient - here.gradient
        weight = WEIGHT * penalty
        if self._may_be_last(here, step):
            weight = FIRM * weight
        length = 1.0
        while length >= SHORTEST_STEP:
            copies, gradient = here.copies + length * step.copies, here.gradient + length * turn
            there = yield from self._probe(copies, gradient, weight, retreat=length < 1)
            if there is None:
                length /= 5
                continue
            fall = merit - there.merit(boundary, price, penalty)
            # Merits at two barriers cannot be compared.
            if fall > -self._barrier / 100 or here.barrier != there.barrier:
                self._adapt_damping(length, as_promised=fall > step.decrement / 4)
                return there, length
            heading = there.heading(boundary, weight, weight * step.copies + turn)
            length = shorter(
                length, step.decrement, fall, float(there.slope(boundary, price, penalty) @ heading)
            )
        self._adapt_damping(length, as_promised=False)
        return (yield from self._recover(here)), 0.0

    def _may_be_last(self, here: Probe, step: Step) -> bool:
        """If a firm pull did not end the solve, the prices may be what is left, and it would blur them."""
        was_firm = (here.stiffness > FIRM / 2 * self._terms.penalty).any()
        near = step.decrement < CENTRED * self._barrier and here.barrier <= self._final_barrier(here)
        return bool(near and not was_firm)

    def _recover(self, here: Probe) -> Playing[Probe]:
        """An ADMM round lowers the merit whatever the model says."""
        consensus, terms = self._boundary.mean(here.copies), self._terms
        while not (there := (yield from self._probe(consensus, -terms.price, terms.penalty, retreat=True))):
            self._barrier = min(10 * self._barrier, 1.0)
        return there

    def _adapt_damping(self, length: float, as_promised: bool) -> None:
        if length < 1:
            usual = np.median(self._terms.penalty / self._boundary.penalties()) if len(self._boundary) else 1
            self._damping = min(max(2 * self._used_damping / length, LEAST_DAMPING), float(usual) / 30)
        elif as_promised:
            self._damping = max(self._damping / 4, LEAST_DAMPING * min(1, self._barrier / 1e-4))

    def _convex_model(self, here: Probe) -> Quadratic:
        """Heavy damping would crawl. If more penalty can do its work, that is taken."""
        model = Quadratic(self._boundary, self._fronts, here, self._terms.penalty, self._damping)
        if self._barrier <= self._final_barrier(here):
            heavy, stiffen, least, gain = COLD_DAMPING, self._terms.stiffer, LEAST_DAMPING, 4
        else:
            heavy, stiffen, least, gain = HEAVY_DAMPING, self._terms.stiffer_where_dear, self._damping, 2
        if model.damping <= max(self._damping, heavy):
            return model
        terms = stiffen(self._boundary)
        if least == self._damping and np.array_equal(terms.penalty, self._terms.penalty):
            return model
        stiffer = model.with_penalty(terms.penalty, least)
        if stiffer.damping > model.damping / gain:
            return model
        self._terms, self._damping = terms, min(self._damping, stiffer.damping)
        return stiffer

    def _probe(
        self, copies: Floats, gradient: Floats, weight: Floats, retreat: bool = False
    ) -> Playing[Probe | None]:
        """Play a round, with the target that holds a region at `copies` if V has this gradient there."""
        query = Query(copies + gradient / weight, weight, self._barrier, retreat)
        response = yield from consult(query)
        boundary, probe = self._boundary, Probe.of(query, response, weight / WEIGHT)
        gradient = weight * (query.target - response.copies)
        price, residual = -boundary.deviation(gradient), boundary.mean(gradient)
        self._astray |= probe is None or bool(
            np.abs(boundary.deviation(probe.copies)).max(initial=0) > ASTRAY
        )
        state = {
            "consensus": boundary.mean(response.copies),
            "price": price,
            "barrier": np.full(len(boundary), self._barrier),
        }
        yield Iterate(state, residual, bool(probe and self._is_settled(probe)), self._is_diverging(price))
        return probe

    def _allowed_excess(self, probe: Probe) -> float:
        """Of the cost over the optimum."""
        return self._tol / 10 * abs(probe.value)

    def _final_barrier(self, probe: Probe) -> float:
        """A lower barrier than the cost needs would only add rounds."""
        return max(self._allowed_excess(probe) / (probe.binding + NEARLY_BINDING), LEAST_BARRIER)

    def _is_settled(self, probe: Probe) -> bool:
        boundary = self._boundary
        price, residual = -boundary.deviation(probe.gradient), boundary.mean(probe.gradient)
        allowed = 10 * self._tol * np.maximum(1, boundary.highest(np.abs(price)))
        return bool(
            probe.barrier <= self._final_barrier(probe)
            and (np.abs(residual) <= allowed).all()
            # What closing the mismatch would add to the cost.
            and abs(price @ probe.copies) <= max(self._allowed_excess(probe) / 5, LEAST_BARRIER)
        )

    def _is_diverging(self, price: Floats) -> bool:
        gaps = self._gaps[-4:]
        stuck = len(gaps) == 4 and self._tol < 0.8 * max(gaps) < min(gaps)
        return stuck and price_levels(self._boundary, price).max() > ABSURD_PRICE


def _goal(barrier: float) -> float:
    """The mismatch that is small enough at a barrier other than the last."""
    return float(0.1 * barrier**0.5)


NEWTON = Method(respond, coordinate, max_rounds=300, cold_barrier=COLD_BARRIER)
