"""How a grid hangs together, and the part of it that lies at some of its buses."""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from tieline.arrays import Bools, Ints
from tieline.models.grid.costs import costs_of
from tieline.models.grid.tables import Branches, Buses, Costs, Curves, DcLines, Generators, Grid, positions

_Table = TypeVar("_Table", Buses, Generators, Branches, DcLines, Curves)


def islands(grid: Grid, through_dclines: bool = False) -> Ints:
    """Each bus's island, numbered from 0 in the order of the buses. A region's ties join nothing."""
    # Imported here, since an agent reads its slice through this module and needs no graphs.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = (grid.branches, grid.dclines) if through_dclines else (grid.branches,)
    start = positions(grid.buses.number, np.hstack([link.from_bus for link in links]))
    end = positions(grid.buses.number, np.hstack([link.to_bus for link in links]))
    inner = (start >= 0) & (end >= 0)
    graph = coo_array((np.ones(inner.sum()), (start[inner], end[inner])), shape=(len(grid.buses),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def subgrid(grid: Grid, kept: Bools) -> Grid:
    """The kept buses, their generators, and every branch and DC line with an end at one of them."""
    numbers = grid.buses.number[kept]

    def touching(links: Branches | DcLines) -> Bools:
        return np.isin(links.from_bus, numbers) | np.isin(links.to_bus, numbers)

    return Grid(
        base_mva=grid.base_mva,
        buses=rows_of(grid.buses, kept),
        generators=rows_of(grid.generators, np.isin(grid.generators.bus, numbers)),
        branches=rows_of(grid.branches, touching(grid.branches)),
        dclines=rows_of(grid.dclines, touching(grid.dclines)),
    )


def in_service(grid: Grid) -> Grid:
    """Without the units and branches that are off."""
    units, branches = grid.generators, grid.branches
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
