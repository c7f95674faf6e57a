"""This module joins operators' own models, each of which ends at its boundary nodes.

A region's half of a tie ends at a bus of its own, which has a pairing key. Where several regions have one
key, a branch with no impedance joins their buses. It is the only tie that they share, and it holds no secret.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tieline.arrays import Ints
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.tables import Branches, Grid, positions
from tieline.models.grid.topology import in_service, islands

_FIRST_NUMBER = 10**11  # of the buses at which regions meet; above any that a model has


def boundary_islands(region: Region) -> tuple[dict[str, float], ...]:
    """Return, for each island that has pairing keys, the base voltage at each key, in kV."""
    if not region.open_ends:
        return ()
    island = islands(in_service(region.grid))[_positions(region)]
    return tuple(
        {end.key: end.kv for end, own in zip(region.open_ends, island, strict=True) if own == one}
        for one in np.unique(island)
    )


def paired(region: Region, meetings: Mapping[str, Mapping[str, float]], following: Sequence[int]) -> Region:
    """`meetings` gives, for each key that has partners, the base voltage of every region that meets there.
    `following` are the places, among `boundary_islands`, of those that give up their reference."""
    if not meetings:
        return region
    grid, ends = region.grid, [end for end in region.open_ends if end.key in meetings]
    island = islands(in_service(grid))
    led = [one for place, one in enumerate(np.unique(island[_positions(region)])) if place in following]
    grid = replace(grid, buses=replace(grid.buses, reference=grid.buses.reference & ~np.isin(island, led)))
    grid = _without_schedules(grid, np.array([end.bus for end in ends]))

    numbers, joins, far = {}, [], {}
    for key, voltages in sorted(meetings.items()):
        first, *others = (end for end in ends if end.key == key)
        numbers[first.bus] = own = _bus_number(key, region.name)
        joins += [(key, own, end.bus, end.kv / first.kv) for end in others]
        hub, *spokes = sorted(voltages)
        for spoke in spokes if region.name == hub else [region.name]:
            joins.append(
                (key, _bus_number(key, hub), _bus_number(key, spoke), voltages[spoke] / voltages[hub])
            )
            neighbour = spoke if region.name == hub else hub
            far[_bus_number(key, neighbour)] = neighbour
    grid = _renumbered(grid, numbers)
    far |= dict(zip(region.far.number.tolist(), region.far.region, strict=True))
    order = np.array(sorted(far), dtype=np.int64)
    known = positions(region.far.number, order)
    limits = (np.r_[region.far.vmin, 0.0][known], np.r_[region.far.vmax, 2.0][known])
    return replace(
        region,
        grid=replace(grid, branches=_with_joins(grid.branches, joins)),
        far=FarBuses(order, tuple(far[number] for number in order.tolist()), *limits),
    )


def _bus_number(key: str, region: str) -> int:
    """Both sides can work it out, so no one has to number the other's buses."""
    digest = hashlib.sha256(repr((key, region)).encode()).digest()
    return _FIRST_NUMBER + int.from_bytes(digest[:8]) % (9 * _FIRST_NUMBER)


def _positions(region: Region) -> Ints:
    return positions(region.grid.buses.number, np.array([end.bus for end in region.open_ends]))


def _without_schedules(grid: Grid, buses: Ints) -> Grid:
    units = grid.generators
    kept = ~np.isin(units.bus, buses)
    limits: dict[str, Any] = {
        name: np.where(kept, getattr(units, name), 0.0)
        for name in ("pmin", "pmax", "qmin", "qmax", "p_set", "q_set")
    }
    return replace(grid, generators=replace(units, **limits))


def _renumbered(grid: Grid, numbers: Mapping[int, int]) -> Grid:
    def new(old: Ints) -> Ints:
        return np.array([numbers.get(number, number) for number in old.tolist()], dtype=np.int64)

    branches, controls = grid.branches, grid.controls
    at_a_bus = np.array([kind.table == "buses" for kind in CONTROL_KINDS])[controls.kind]
    return replace(
        grid,
        controls=replace(controls, element=np.where(at_a_bus, new(controls.element), controls.element)),
        buses=replace(grid.buses, number=new(grid.buses.number)),
        generators=replace(
            grid.generators, bus=new(grid.generators.bus), regulated=new(grid.generators.regulated)
        ),
        branches=replace(branches, from_bus=new(branches.from_bus), to_bus=new(branches.to_bus)),
    )


def _with_joins(branches: Branches, joins: Sequence[tuple[str, int, int, float]]) -> Branches:
    name, from_bus, to_bus, tap = zip(*joins, strict=True)
    row = branches.row.max(initial=0) + 1 + np.arange(len(joins))
    given = {"row": row, "name": name, "from_bus": from_bus, "to_bus": to_bus, "tap": tap, "status": True}
    given |= {"rate": np.inf, "angle_min": -np.inf, "angle_max": np.inf, "title": ""}
    columns = {}
    for field in fields(branches):
        old = getattr(branches, field.name)
        columns[field.name] = np.concatenate([old, np.full(len(joins), given.get(field.name, 0), old.dtype)])
    return Branches(**columns)
