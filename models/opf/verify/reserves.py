"""The check of reserves works from the units' offers and limits, and not from the model."""

import numpy as np

from tieline.arrays import Floats, sums_by
from tieline.models.grid.reserves import offering_units, unit_offers
from tieline.models.grid.states import OperatingState, StateValues, running_ranges
from tieline.models.grid.tables import Grid
from tieline.models.opf.verify.optimality import slackness
from tieline.models.opf.verify.physics import beyond


def held_in_zones(grid: Grid, own: StateValues) -> Floats:
    """Return each zone's reserve or, for a region, its part of that."""
    return sums_by(grid.reserves.offers.zone, own["reserve"][offering_units(grid)], len(grid.reserves))


def reserve_excesses(state: OperatingState, own: StateValues) -> list[Floats]:
    """Return how far each unit's reserve is beyond its offer, and beyond what its output leaves."""
    if not (state.intact and len(state.grid.reserves)):
        return []
    most, reserve = _most(state.grid), own["reserve"]
    return [beyond(0 * most, reserve, most), reserve - _left(state.grid, own)]


def reserve_saving(grid: Grid, own: StateValues) -> float:
    """Return what units could gain by holding more reserve or less, at the zones' prices."""
    units, most, reserve, headroom = grid.generators, _most(grid), own["reserve"], own["headroom_duals"]
    paid = -sums_by(offering_units(grid), own["zone_duals"][grid.reserves.offers.zone], len(units))
    slope = unit_offers(grid).price + headroom - paid
    # No unit need hold more than the largest zone requires.
    most = np.minimum(most, np.maximum(grid.reserves.required.max(), reserve))
    saving = slackness(-slope, reserve, 0.0, most)
    return saving + slackness(headroom, reserve, -np.inf, _left(grid, own))


def _left(grid: Grid, own: StateValues) -> Floats:
    return np.maximum(grid.generators.pmax - own["pg"], 0.0)


def _most(grid: Grid) -> Floats:
    span = running_ranges(grid)
    return np.where(span > 0, np.minimum(unit_offers(grid).most, span), 0.0)
