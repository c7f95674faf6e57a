"""What a region knows before a solve: its own conditions, and a summary of every other region's."""

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.tables import Grid
from tieline.models.learning.supply import Offers, price_of

SUPPLY_STEPS = 128  # a curve is rounded to a power of two, so that it rises in 1 to 2 times so many steps


def summarise(grid: Grid, detailed: bool) -> dict[str, Floats]:
    """What other regions may know beside the total load. Without the region's leave, that is nothing."""
    if not detailed:
        return {}
    curve = Offers.of(grid).curve() * grid.base_mva
    step = 2 ** np.floor(np.log2(max(np.abs(curve).max(), 1e-6) / SUPPLY_STEPS))
    curve = step * np.round(curve / step)
    rises = np.flatnonzero(np.diff(curve)) + 1
    branches, own = grid.branches, grid.buses.number
    ties = np.isin(branches.from_bus, own) != np.isin(branches.to_bus, own)
    return {
        "price": price_of(rises.astype(np.float64)),
        "supply_mw": curve[np.r_[0, rises]],  # at any price, and then from each of those on
        "ties": branches.status[ties].astype(np.float64),
    }
