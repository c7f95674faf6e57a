"""A zone of reserve is a set of units, in any regions, that together keep some power in hand."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.tables import Grid, positions


class UnitOffers(NamedTuple):
    """Both have an entry for each of a grid's generators, which is 0 for one that is in no zone."""

    price: Floats
    most: Floats


def offering_units(grid: Grid) -> Ints:
    """Return the position among the generators of each offer's unit."""
    return positions(grid.generators.row, grid.reserves.offers.generator)


def unit_offers(grid: Grid) -> UnitOffers:
    offers, at = grid.reserves.offers, offering_units(grid)
    price, most = np.zeros((2, len(grid.generators)))
    price[at], most[at] = offers.price, offers.most
    return UnitOffers(price, most)
