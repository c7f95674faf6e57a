"""An interface is a weighted sum of active flows, which may lie in any regions. See docs/interfaces.md."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tieline.arrays import Floats, Ints, sums_by
from tieline.models.grid.regions.region import Region
from tieline.models.grid.tables import FlowTerms, Grid, positions, rows_where


def term_positions(grid: Grid) -> Ints:
    """Return where each term's element stands among the branches followed by the DC lines, or -1."""
    terms = grid.interfaces.terms
    on_dc = positions(grid.dclines.row, terms.row)
    on_dc = np.where(on_dc < 0, -1, on_dc + len(grid.branches))
    return np.where(terms.is_dc, on_dc, positions(grid.branches.row, terms.row))


def end_buses(grid: Grid) -> Ints:
    """Return the from buses of the branches and then of the DC lines, above their to buses."""
    return np.hstack([[table.from_bus, table.to_bus] for table in (grid.branches, grid.dclines)])


def entering(branches: Floats, dclines: Floats) -> Floats:
    """Lay out the active power that enters each end as `end_buses` does, from a solution's four rows."""
    return np.hstack([branches[::2], dclines[::2] * [[1], [-1]]])


def weighted_flows(grid: Grid, power: Floats) -> Floats:
    """Return each interface's sum of the `power` that enters at the grid's own buses, in p.u."""
    terms, at = grid.interfaces.terms, term_positions(grid)
    terms, at = rows_where(terms, at >= 0), at[at >= 0]
    in_service = np.pad(grid.branches.status, (0, len(grid.dclines)), constant_values=True)[at]
    counted = in_service & np.isin(end_buses(grid)[terms.end, at], grid.buses.number)
    weighted = np.where(counted, terms.factor * power[terms.end, at], 0.0)
    return sums_by(terms.interface, weighted, len(grid.interfaces))


def with_exports(grid: Grid, region_of: Mapping[int, str]) -> Grid:
    """Add the terms of each net export, which is the power that enters its ties at its own ends."""
    interfaces, exports = grid.interfaces, grid.interfaces.exports
    owner = np.array([[region_of[bus] for bus in end] for end in end_buses(grid).tolist()], dtype=object)
    rows, added = np.concatenate([grid.branches.row, grid.dclines.row]), []
    for interface, region, factor in zip(exports.interface, exports.region, exports.factor, strict=True):
        for end, at in np.argwhere((owner == region) & (owner[0] != owner[1])):
            added.append((interface, at >= len(grid.branches), rows[at], end, factor))
    terms = FlowTerms.of([*zip(*vars(interfaces.terms).values(), strict=True), *added])
    return replace(grid, interfaces=replace(interfaces, terms=terms))


def with_own_exports(region: Region) -> Region:
    """Do the same for a region, once it knows all its ties."""
    if not len(region.grid.interfaces.exports.region):
        return region
    region_of = dict.fromkeys(region.grid.buses.number.tolist(), region.name)
    region_of |= zip(region.far.number.tolist(), region.far.region, strict=True)
    return replace(region, grid=with_exports(region.grid, region_of))
