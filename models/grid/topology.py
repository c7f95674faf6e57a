"""This module finds how a grid hangs together, and the part of it that lies at some of its buses."""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from tieline.arrays import Bools, Ints
from tieline.models.grid.cases.costs import costs_of
from tieline.models.grid.controls import with_controls
from tieline.models.grid.spanning import with_share_of_limits
from tieline.models.grid.tables import Branches, Buses, Costs, Curves, DcLines, Generators, Grid, positions

_Table = TypeVar("_Table", Buses, Generators, Branches, DcLines, Curves)


def islands(grid: Grid, through_dclines: bool = False, through_open: bool = False) -> Ints:
    """Return each bus's island, numbered from 0 in the order of the buses. A region's ties join nothing."""
    lines, dclines = grid.branches, grid.dclines
    joining = np.concatenate([lines.status | through_open, np.full(len(dclines), through_dclines)])
    start = positions(grid.buses.number, np.concatenate([lines.from_bus, dclines.from_bus]))
    end = positions(grid.buses.number, np.concatenate([lines.to_bus, dclines.to_bus]))
    joining &= (start >= 0) & (end >= 0)
    return components(len(grid.buses), start[joining], end[joining])


def components(size: int, start: Ints, end: Ints) -> Ints:
    """Label the nodes of a graph with these edges from 0, alike for those that are connected."""
    # Each node takes the lowest label among its neighbours', and then that label's own. SciPy takes longer
    # to set up than this takes in all, and the coordinator would have to import it.
    label = np.arange(size)
    while (apart := label[start] != label[end]).any():
        start, end = start[apart], end[apart]
        np.minimum.at(label, np.maximum(label[start], label[end]), np.minimum(label[start], label[end]))
        while ((further := label[label]) != label).any():
            label = further
    return np.unique(label, return_inverse=True)[1]


def subgrid(grid: Grid, kept: Bools) -> Grid:
    """Return the kept buses, their generators, and all that has an end at one of them, with its controls."""
    numbers = grid.buses.number[kept]

    def touching(dclines: Branches | DcLines) -> Bools:
        return np.isin(dclines.from_bus, numbers) | np.isin(dclines.to_bus, numbers)

    own = Grid(
        base_mva=grid.base_mva,
        buses=rows_of(grid.buses, kept),
        generators=rows_of(grid.generators, np.isin(grid.generators.bus, numbers)),
        branches=rows_of(grid.branches, touching(grid.branches)),
        dclines=rows_of(grid.dclines, touching(grid.dclines)),
    )
    return with_controls(with_share_of_limits(own, grid), grid.controls)


def in_service(grid: Grid) -> Grid:
    """Return the grid without the units and branches that are off."""
    units, branches = grid.generators, grid.branches
    if units.status.all() and branches.status.all():
        return grid
    return replace(grid, generators=rows_of(units, units.status), branches=rows_of(branches, branches.status))


def rows_of(table: _Table, kept: Bools) -> _Table:
    columns = {}
    for field in fields(table):
        column = getattr(table, field.name)
        if isinstance(column, Curves):
            curves = rows_of(column, kept[column.generator])
            column = replace(curves, generator=(np.cumsum(kept) - 1)[curves.generator])
        else:
            column = costs_of(column, kept) if isinstance(column, Costs) else column[kept]
        columns[field.name] = column
    return replace(table, **columns)
