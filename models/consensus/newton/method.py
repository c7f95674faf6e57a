"""`newton` is an interior-point method on the boundary alone. docs/newton.md has its steps.

Each region solves its problem with a barrier, which makes its value V a smooth function of its copies, and
reports how they answer to its target. The coordinator takes Newton steps on an augmented Lagrangian, the
merit (quadratic.py). While the steps go well, it moves the prices (multipliers.py) and lowers the barrier
(barrier.py).
"""

from collections.abc import Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline.arrays import Floats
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
from tieline.models.consensus.iterate import ConsensusIterate
from tieline.models.consensus.newton import barrier as barriers
from tieline.models.consensus.newton.backtrack import shorter
from tieline.models.consensus.newton.multipliers import PricesAndPenalties, price_levels, update
from tieline.models.consensus.newton.quadratic import NewtonStep, Probe, Quadratic, factoriser_for, reweighted

T = TypeVar("T")
Playing = Generator[Query | Iterate, Response | None, T]

CENTRED = 10.0  # the merit counts as minimised once the Newton decrement is below this many barriers
COPIES_PER_BARRIER = 10  # or, until the last barrier, below one barrier for so many copies
BINDING_PER_BARRIER = 10  # or, at the last, below a tenth of what the barrier itself adds to the cost
# After a full step, the barrier falls even at a decrement of this many barriers, or of one per binding limit.
NEIGHBOURHOOD = 400.0
WEIGHT = 0.3  # the regions' pull towards their targets, as a share of the penalty
FIRST_WARM_WEIGHT, LEAST_WEIGHT = 0.12, 0.07  # on flows. A warm start knows prices better than flows
SECANT_WEIGHT = 1.5  # times the curvature along the step
# The last step pulls so much harder. That moves its error from the copies to the prices, which have room.
LAST_WEIGHT = 30.0
COLD_DAMPING, WARM_DAMPING, LEAST_DAMPING = 1e-2, 3e-3, 1e-4  # times ρ
# With more damping the consensus hardly moves, and prices that closed the mismatch alone would be too high.
HEAVY_DAMPING = 3e-2
FAR_START_DAMPING = 0.1
IDLE_MOVES = 3  # of the prices without a lower decrement, after which they wait for the merit's minimum
SHORTEST_STEP = 5e-3
DIVERGING_PRICE = 1e5  # times the usual
STALLED_ROUNDS = 20
LEAST_PRICED_MISMATCH = 1e-7  # that is asked for, even where the cost is zero and the prices are not
# A solve that goes on for so many settled rounds was not found optimal. Its last barrier is then lowered.
SETTLED_ROUNDS, TIGHTENING, MOST_TIGHTENINGS = 2, 5.0, 3


def respond(subproblem: Subproblem, query: Query) -> Report:
    if query.retreat:
        subproblem.go_back()
    else:
        subproblem.keep()
    report = subproblem.solve_with_barrier(query.target, query.weight, query.barrier)
    if report.sensitivity is None or report.drift is None:
        return report
    # The coordinator needs these for its penalty. Converting them here shares out that work.
    sensitivity, barrier_sensitivity = reweighted(
        report.sensitivity, report.drift, penalty_of(query) - query.weight
    )
    return replace(report, sensitivity=sensitivity, drift=barrier_sensitivity)


def penalty_of(query: Query) -> Floats:
    """Return the σ for which a region reports its sensitivity (∇²V + σ)⁻¹ and its barrier sensitivity."""
    return query.extras.get("penalty", query.weight / WEIGHT)


def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
    return _Newton(boundary, start, options).run()


class _Newton:
    def __init__(self, boundary: Boundary, start: State, options: Options) -> None:
        self._boundary, self._tol, self._last_barrier = boundary, options.tol, options.last_barrier
        self._settled_rounds, self._tightenings, self._balanced_rounds = 0, 0, 0
        self._most_tightenings = 0 if options.exhaust else MOST_TIGHTENINGS
        self._warm = bool(start)
        self._fronts = factoriser_for(boundary)
        self._consensus = boundary.mean(start.get("consensus", boundary.cold))
        price = boundary.deviation(start.get("price", 0 * boundary.cold))
        self._multipliers = PricesAndPenalties.first(boundary, price, self._warm)
        self._barrier = barriers.resumed(ConsensusIterate.of(start)) if start else barriers.COLD
        self._damping = WARM_DAMPING if start else COLD_DAMPING
        self._used_damping = self._damping  # by the last step, which needed more if its model was not convex
        self._setbacks = 0  # shortened steps at this barrier
        # How many of them may raise it again. It doubles each time, so that the barrier ends up falling.
        self._patience = 2 if start else 4
        self._gaps: list[float] = []  # the mismatch at each move of the prices
        self._mismatches: list[float] = []  # the largest, in each round
        self._decrements: list[float] = []  # at those moves, since the merit was last minimised

    def run(self) -> Rounds:
        here = yield from self._set_out()
        model = self._convex_model(here)
        step = (self._warm and self._from_far_off(here, model)) or self._plan(here, model, trusted=True)
        while True:
            here, length = yield from self._search(here, step)
            self._setbacks += length < 1
            step = self._plan(here, self._convex_model(here), trusted=length == 1)

    def _set_out(self) -> Playing[Probe]:
        share = np.where(self._boundary.is_flow & self._warm, FIRST_WARM_WEIGHT, WEIGHT)
        weight = share * self._multipliers.penalty
        while not (here := (yield from self._probe(self._consensus, -self._multipliers.price, weight))):
            self._barrier, weight = min(max(barriers.COLD, 3 * self._barrier), 10.0), weight / 3
        return here

    def _from_far_off(self, here: Probe, model: Quadratic) -> NewtonStep | None:
        """Take a cautious step to a higher barrier, if the first round shows that the start needs one."""
        needed = barriers.for_decrement(model.step(self._multipliers.price).decrement, here.binding)
        if needed < barriers.LEAST_RISE * self._barrier:
            return None
        self._barrier, model = needed, model.with_penalty(self._multipliers.penalty, FAR_START_DAMPING)
        model, _ = self._move_prices(model, barriers.mismatch_goal(needed))
        self._used_damping = model.damping
        return model.step(self._multipliers.price)

    def _plan(self, here: Probe, model: Quadratic, trusted: bool) -> NewtonStep:
        """Plan the next step.

        The prices move with it if the model can be trusted, which a full step shows.
        """
        step, barrier, final = model.step(self._multipliers.price), self._barrier, self._final_barrier(here)
        needed = barriers.for_decrement(step.decrement, here.binding)
        roughly = (
            len(self._boundary) / COPIES_PER_BARRIER
            if barrier > final
            else here.binding / BINDING_PER_BARRIER
        )
        centred = step.decrement < max(CENTRED, roughly) * barrier
        if self._setbacks >= self._patience and needed > 9 * barrier:
            # The point is further from the solution than this barrier can smooth over.
            self._barrier, self._setbacks, self._decrements = needed, 0, []
            self._patience *= 2
            # No merit could judge a step to another barrier, and this model's may be wild.
            step = replace(step, copies=0 * step.copies, gradient=here.gradient)
        elif centred or (trusted and model.damping <= HEAVY_DAMPING and not self._circles()):
            self._decrements = [] if centred else [*self._decrements, step.decrement]
            self._gaps.append(float(np.linalg.norm(self._boundary.deviation(here.copies))))
            goal = barriers.mismatch_goal(barrier) if barrier > final else self._tol / 1000
            model, gap = self._move_prices(model, goal)
            step, near = model.step(self._multipliers.price), max(NEIGHBOURHOOD, here.binding)
            if barrier > final and gap <= goal and (centred or step.decrement < near * barrier):
                self._barrier, self._setbacks, self._decrements = barriers.lowered(barrier, final), 0, []
                length = barriers.barrier_change(barrier, self._barrier)
                model, _ = self._move_prices(model, barriers.mismatch_goal(self._barrier), length)
                step = model.step(self._multipliers.price, length)
        self._used_damping = model.damping
        return step

    def _move_prices(
        self, model: Quadratic, goal: float, barrier_change: float = 0
    ) -> tuple[Quadratic, float]:
        """Move the prices. Return the model for the new penalty, and the mismatch that it expects."""
        self._multipliers, model, gap = update(self._boundary, self._multipliers, model, goal, barrier_change)
        return model, gap

    def _circles(self) -> bool:
        """Each move of the prices changes the merit, so steps that all lower it can still go in a circle."""
        earlier, last = self._decrements[:-IDLE_MOVES], self._decrements[-IDLE_MOVES:]
        return bool(earlier) and min(last) > 0.8 * min(earlier)

    def _search(self, here: Probe, step: NewtonStep) -> Playing[tuple[Probe, float]]:
        """Backtrack until the merit falls. Returns the new point and the length of the step."""
        boundary, price, penalty = self._boundary, self._multipliers.price, self._multipliers.penalty
        merit, turn = here.merit(boundary, price, penalty), step.gradient - here.gradient
        weight = penalty * (LAST_WEIGHT if self._may_be_last(here, step) else self._share(step.copies, turn))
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
                # Once the prices balance, less damping would only chase gains that are within the tolerance.
                # But a solve that has settled and goes on was found to need them.
                wanted = self._balanced_rounds > SETTLED_ROUNDS or not self._is_balanced(there)
                self._adapt_damping(length, fall > step.decrement / 4 and wanted)
                return there, length
            heading = there.heading(boundary, weight, weight * step.copies + turn)
            length = shorter(
                length, step.decrement, fall, float(there.slope(boundary, price, penalty) @ heading)
            )
        self._adapt_damping(length, as_promised=False)
        return (yield from self._recover(here)), 0.0

    def _share(self, change: Floats, turn: Floats) -> Floats:
        """Return the weights, over the penalty.

        On flows they follow the step's secant curvature |Δgradient|/|Δy|.

        Where costs are nearly linear, a region that is held loosely finds its own next limit in its solve.
        """
        flows, root = self._boundary.is_flow, np.sqrt(self._multipliers.penalty)
        moved, turned = np.linalg.norm((root * change)[flows]), np.linalg.norm((turn / root)[flows])
        share = np.clip(SECANT_WEIGHT * turned / moved, LEAST_WEIGHT, WEIGHT) if moved else WEIGHT
        return np.where(flows, share, WEIGHT)

    def _may_be_last(self, here: Probe, step: NewtonStep) -> bool:
        """If a firm pull did not end the solve, the prices may be what is left, and it would blur them."""
        was_firm = (here.weight > LAST_WEIGHT / 2 * here.penalty).any()
        near = step.decrement < CENTRED * self._barrier and here.barrier <= self._final_barrier(here)
        return bool(near and not was_firm)

    def _recover(self, here: Probe) -> Playing[Probe]:
        """An ADMM round lowers the merit whatever the model says."""
        consensus, price = self._boundary.mean(here.copies), self._multipliers.price
        weight = self._multipliers.penalty
        while not (there := (yield from self._probe(consensus, -price, weight, retreat=True))):
            self._barrier = min(10 * self._barrier, 1.0)
        return there

    def _adapt_damping(self, length: float, as_promised: bool) -> None:
        if length < 1:
            usual = (
                np.median(self._multipliers.penalty / self._boundary.penalties())
                if len(self._boundary)
                else 1
            )
            self._damping = min(max(2 * self._used_damping / length, LEAST_DAMPING), float(usual) / 30)
        elif as_promised:
            self._damping = max(self._damping / 4, LEAST_DAMPING * min(1, self._barrier / 1e-4))

    def _convex_model(self, here: Probe) -> Quadratic:
        """Heavy damping would crawl. If more penalty can do its work, that is taken."""
        model = Quadratic(self._boundary, self._fronts, here, self._multipliers.penalty, self._damping)
        if self._barrier <= self._final_barrier(here):
            heavy, scale, least, gain = COLD_DAMPING, self._multipliers.scale_penalty, LEAST_DAMPING, 4
        else:
            heavy, scale, least, gain = (
                HEAVY_DAMPING,
                self._multipliers.scale_penalty_by_price,
                self._damping,
                2,
            )
        if model.damping <= max(self._damping, heavy):
            return model
        raised = scale(self._boundary)
        if least == self._damping and np.array_equal(raised.penalty, self._multipliers.penalty):
            return model
        stiffer = model.with_penalty(raised.penalty, least)
        if stiffer.damping > model.damping / gain:
            return model
        self._multipliers, self._damping = raised, min(self._damping, stiffer.damping)
        return stiffer

    def _probe(
        self, copies: Floats, gradient: Floats, weight: Floats, retreat: bool = False
    ) -> Playing[Probe | None]:
        """Play a round, with the target that holds a region at `copies` if V has this gradient there."""
        query = Query(
            copies + gradient / weight,
            weight,
            self._barrier,
            retreat,
            extras={"penalty": self._multipliers.penalty},
        )
        response = yield from consult(query)
        boundary, probe = self._boundary, Probe.of(query, response)
        gradient = weight * (query.target - response.copies)
        price, residual = -boundary.deviation(gradient), boundary.mean(gradient)
        state = {
            "consensus": boundary.mean(response.copies),
            "price": price,
            "barrier": np.full(len(boundary), self._barrier),
        }
        self._mismatches.append(float(np.abs(boundary.deviation(response.copies)).max(initial=0)))
        settled = bool(probe and self._is_settled(probe))
        yield Iterate(state, residual, settled, self._is_diverging(price))
        self._balanced_rounds += settled
        # A lower barrier is no cure for steps that damping keeps short.
        free = self._used_damping <= HEAVY_DAMPING
        self._settled_rounds += settled and free and self._mismatches[-1] < self._tol / 1000
        if self._settled_rounds == SETTLED_ROUNDS and self._tightenings < self._most_tightenings:
            self._settled_rounds, self._tightenings = 0, self._tightenings + 1
        return probe

    def _allowed_excess(self, probe: Probe) -> float:
        """Return how far the cost may be above the optimum."""
        return self._tol / 10 / TIGHTENING**self._tightenings * abs(probe.value)

    def _final_barrier(self, probe: Probe) -> float:
        return min(barriers.final(self._allowed_excess(probe), probe.binding), self._last_barrier)

    def _is_balanced(self, probe: Probe) -> bool:
        """Tell whether twins' prices cancel, at the last barrier."""
        boundary = self._boundary
        price, residual = -boundary.deviation(probe.gradient), boundary.mean(probe.gradient)
        allowed = 10 * self._tol * np.maximum(1, boundary.highest(np.abs(price)))
        return probe.barrier <= self._final_barrier(probe) and bool((np.abs(residual) <= allowed).all())

    def _is_settled(self, probe: Probe) -> bool:
        priced_mismatch = abs(
            self._boundary.deviation(probe.gradient) @ probe.copies
        )  # the cost of closing the mismatch
        return self._is_balanced(probe) and bool(
            priced_mismatch <= max(self._allowed_excess(probe) / 5, LEAST_PRICED_MISMATCH)
        )

    def _is_diverging(self, price: Floats) -> bool:
        gaps = self._gaps[-4:]
        stuck = len(gaps) == 4 and self._tol < 0.8 * max(gaps) < min(gaps)
        # Heavy damping keeps the prices from moving at all.
        earlier, last = self._mismatches[:-STALLED_ROUNDS], self._mismatches[-STALLED_ROUNDS:]
        stuck |= bool(earlier) and min(last) > max(0.8 * min(earlier), self._tol)
        return stuck and price_levels(self._boundary, price).max() > DIVERGING_PRICE


NEWTON = Method(respond, coordinate, max_rounds=300, cold_barrier=barriers.COLD)
