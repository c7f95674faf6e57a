"""This module cuts a grid into regions."""

from typing import TYPE_CHECKING

import numpy as np

from tieline.arrays import Ints
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.regions.remedies import with_own_remedies
from tieline.models.grid.tables import Grid, positions
from tieline.models.grid.topology import subgrid

if TYPE_CHECKING:
    from tieline.models.grid.regions.partition import Partition


def slice_grid(grid: Grid, partition: "Partition") -> list[Region]:
    regions = []
    for index, name in enumerate(partition.names):
        own = subgrid(grid, partition.of_bus == index)
        numbers = far_numbers(own)
        far = positions(grid.buses.number, numbers)
        owners = tuple(partition.names[owner] for owner in partition.of_bus[far])
        region = Region(name, own, FarBuses(numbers, owners, grid.buses.vmin[far], grid.buses.vmax[far]))
        regions.append(with_own_remedies(region, grid.remedies))
    return regions


def far_numbers(grid: Grid) -> Ints:
    branches, dclines = grid.branches, grid.dclines
    ends = np.hstack([branches.from_bus, branches.to_bus, dclines.from_bus, dclines.to_bus])
    return np.setdiff1d(ends, grid.buses.number)
