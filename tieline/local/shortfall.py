"""Saying, before any round, that a grid's load is above its capacity, and where."""

from collections.abc import Sequence

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.partition import Partition
from tieline.models.grid.tables import Grid, positions
from tieline.models.opf.capacity import Shortfall, certain_shortfall, spare_capacity

MOST_NAMED = 4


def shortfall_message(grid: Grid, partition: Partition, formulation: str) -> str | None:
    """None if every island has the capacity for its load."""
    shortfalls = certain_shortfall(grid, formulation)
    if not shortfalls:
        return None
    spare_mw = spare_capacity(grid, formulation) * grid.base_mva
    islands = [_island(grid, partition, shortfall, spare_mw) for shortfall in shortfalls]
    return f"load is above capacity, so it is certain that no solution exists: {some(islands, '; ')}"


def _island(grid: Grid, partition: Partition, shortfall: Shortfall, spare_mw: Floats) -> str:
    at = shortfall.buses
    numbers = [str(bus) for bus in grid.buses.number[at].tolist()]
    place = f"the island of bus{'es' if len(at) > 1 else ''} {some(numbers)}"
    text = (
        f"{'the grid' if len(at) == len(grid.buses) else place} has {_mw(shortfall.load_mw)} of load and "
        f"{_mw(shortfall.capacity_mw)} of capacity, {_mw(shortfall.load_mw - shortfall.capacity_mw)} short"
    )
    if len(partition.names) == 1:
        return text
    lack = -np.bincount(partition.of_bus[at], spare_mw[at])
    regions = [
        f"region {partition.names[region]} lacks {_mw(lack[region])}{_ties(grid, partition, region, at)}"
        for region in np.argsort(-lack, kind="stable").tolist()
        if lack[region] > 0
    ]
    return f"{text} ({some(regions, '; ')})"


def _ties(grid: Grid, partition: Partition, region: int, island: Ints) -> str:
    names = []
    for prefix, table in (("", grid.branches), ("dc:", grid.dclines)):
        start, end = (positions(grid.buses.number, buses) for buses in (table.from_bus, table.to_bus))
        crossing = ((partition.of_bus[start] == region) != (partition.of_bus[end] == region)) & np.isin(
            start, island
        )
        names += [f"{prefix}{table.from_bus[i]}-{table.to_bus[i]}" for i in np.flatnonzero(crossing)]
    return f", behind tie{'s' if len(names) > 1 else ''} {some(list(dict.fromkeys(names)))}" if names else ""


def _mw(power: float) -> str:
    return f"{power:,.1f} MW" if abs(power) >= 100 else f"{power:.4g} MW"


def some(names: Sequence[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    if len(names) <= MOST_NAMED + 1:
        return separator.join(names)
    return f"{separator.join(names[:MOST_NAMED])} and {len(names) - MOST_NAMED:,} more"
