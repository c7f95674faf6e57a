"""`two-level` (Sun and Sun): ADMM on y − c + z = 0, inside a method of multipliers that drives z to 0."""

from dataclasses import replace

import numpy as np

from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import Method, Options, Rounds, State, respond_exactly
from tieline.models.consensus.first_order import PENALTY_RANGE, first_point, iterate, opposed
from tieline.models.consensus.schedules import Move, Point

INNER_ACCURACY = 0.1  # the inner loop has settled once its residuals are this share of the slack
PROGRESS = 0.8  # η, as a share of the slack at the last outer step
GROWTH = 2.0  # of β


class OuterLoop:
    def __init__(self, boundary: Boundary) -> None:
        self._highest = PENALTY_RANGE * boundary.penalties()
        self._last_slack = np.inf

    def step(self, move: Move) -> Point | None:
        """Where the next inner loop starts, or None while this one has not settled."""
        end = move.after
        assert end.slack_price is not None
        residual = np.linalg.norm(end.scaled() - move.before.scaled())
        if residual > INNER_ACCURACY * move.norm(end.slack):
            return None
        slack = float(np.linalg.norm(end.slack))
        allowed, self._last_slack = PROGRESS * self._last_slack, slack
        if slack <= allowed:
            # Λ ← Λ + βz
            return replace(end, slack_price=end.slack_price + end.slack_penalty * end.slack)
        return replace(end, penalty=np.minimum(GROWTH * end.penalty, self._highest))


def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
    point = first_point(boundary, start, options)
    # At an optimum z = 0 and Λ = −λ, which completes a start that another method made.
    point = replace(
        point,
        slack=opposed(boundary, start.get("slack", point.slack), options),
        slack_price=opposed(boundary, start.get("slack_price", -point.price), options),
    )
    return iterate(boundary, point, options, OuterLoop(boundary).step)


TWO_LEVEL = Method(respond_exactly, coordinate, max_rounds=2000)
