"""All costs are divided by one number, so that penalties carry over from grid to grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tieline.models.grid.offers import weighted_median

OUTLIER = 16.0  # a region's level that is so far from the median has no say
FAR_OFF, OFF = (
    100.0,
    8.0,
)  # the factors by which a scale is wrong: in any solve, and in one that is not optimal
STEADY_ROUNDS = 5
MOST_REVISIONS = 2
# An overload costs so many cost scales, and so many times an imbalance: any action is better than none.
OVERLOAD_PRICE, OVER_IMBALANCE = 1e3, 30.0
FLOOR = 1e-3  # a cost near zero counts as this share of the load's worth at the lowest region's level


def agreed_level(levels: Sequence[float], weights: Sequence[float]) -> float:
    """Return the geometric mean of the regions' marginal costs, so that importers do not lead, or else 0."""
    level, weight = np.array(levels), np.maximum(weights, 1.0)
    if not (priced := level > 0).any():
        return 0.0
    middle = weighted_median(level[priced], weight[priced])
    usual = (middle / OUTLIER <= level) & (level <= middle * OUTLIER)
    return float(2 ** np.average(np.log2(level[usual]), weights=weight[usual]))


def least_cost(levels: Sequence[float], load: float) -> float:
    """Return the floor under a cost that `optimality` is a share of. Levels and load are per unit."""
    return FLOOR * min((level for level in levels if level > 0), default=1 / FLOOR) * (abs(load) or 1.0)


@dataclass
class ScaleWatch:
    """It holds the scale against the prices and the costs that the rounds show."""

    scale: float
    highest: float  # of the regions' levels
    revisions: int = 0
    _seen: list[float] = field(default_factory=list)

    def observe(self, price: float, average_cost: float, telling: bool) -> None:
        """Prices alone may be those of a shortage, or of a surplus that is free.

        Low ones are `telling` only once the regions nearly agree, since at first each imports for nothing.
        """
        if price > self.scale:
            self._seen.append(max(min(price, average_cost), self.scale))
        else:
            self._seen.append(max(price, average_cost / 4) if telling else self.scale)

    def revise(self, suboptimal: bool) -> bool:
        """Take what the rounds show, if it is steady and far off, or if a solve is not optimal."""
        recent, factor = (self._seen[-1:], OFF) if suboptimal else (self._seen[-STEADY_ROUNDS:], FAR_OFF)
        steady = suboptimal or (len(recent) == STEADY_ROUNDS and max(recent) <= 4 * min(recent))
        if not (steady and recent[-1] > 0 and self.revisions < MOST_REVISIONS):
            return False
        if self.scale / factor < recent[-1] < self.scale * factor:
            return False
        return self._take(recent[-1])

    def rise(self) -> bool:
        """Prices that seem to grow without end may only be on their way to those of the dearest region."""
        return (
            self.revisions < MOST_REVISIONS
            and self.highest > FAR_OFF * self.scale
            and self._take(self.highest)
        )

    def _take(self, scale: float) -> bool:
        self.scale, self.revisions, self._seen = scale, self.revisions + 1, []
        return True
