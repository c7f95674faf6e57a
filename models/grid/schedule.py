"""This module makes a schedule fit for a load flow by region."""

from dataclasses import replace

import numpy as np

from tieline.arrays import Bools, Ints
from tieline.models.grid.tables import Grid, positions

REGULATED_AT_HOME = (
    "these units regulate a bus that is not in service in their own region, "
    "so they hold that set point at their own bus"
)


def regulated_at_home(grid: Grid, region_of_bus: Ints) -> tuple[Grid, Bools]:
    """A unit whose regulated bus is another region's, or is not in service, regulates its own.

    Return that grid, and the units for which this makes a difference.
    """
    units = grid.generators
    far, near = (positions(grid.buses.number, bus) for bus in (units.regulated, units.bus))
    away = (far < 0) | (region_of_bus[far] != region_of_bus[near])
    if not away.any():
        return grid, away
    at_home = replace(units, regulated=np.where(away, units.bus, units.regulated))
    return replace(grid, generators=at_home), away & ~np.isnan(units.v_set)
