"""The schedule is what units do while no one acts: they share the imbalance, and hold their voltages.

This module reads that from a grid's set points, and reads how far the units' offers let them leave it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.controls import HVDC, of_kind
from tieline.models.grid.tables import CURATIVE, PREVENTIVE, Costs, Generators, Grid, positions
from tieline.models.grid.topology import components, islands

AT_A_LIMIT = 1e-5  # p.u. A set point that is so near to a limit, or to zero, counts as being there
LARGEST_SHARE = 1e3  # p.u., for a unit with no PMAX
# A unit at 0 MW is taken not to be running. Its share is so small that it counts only if no other has one.
STANDBY_SHARE = 1e-5
LEAST_REACTIVE_RANGE = 1e-4  # p.u. A unit with less holds no voltage


def shares(units: Generators) -> Floats:
    """Return each unit's part in the imbalance, which is its PMAX if it is free to move."""
    inside = (units.pmin - AT_A_LIMIT <= units.p_set) & (units.p_set <= units.pmax + AT_A_LIMIT)
    free = units.status & ~units.given & (units.pmin < units.pmax) & inside
    running = np.where(np.abs(units.p_set) > AT_A_LIMIT, 1.0, STANDBY_SHARE)
    found: Floats = free * running * units.pmax.clip(0, LARGEST_SHARE)
    return found


def reactive_limits(units: Generators, pg: Floats) -> tuple[Floats, Floats]:
    """Return the limits on each unit's reactive power at these outputs, with its curves taken in."""
    (low, high), curves = units.q_limits, units.curves
    if (used := np.flatnonzero((curves.q_weight != 0) & units.status[curves.generator])).size:
        at = curves.generator[used]
        ends = np.array([curves.low[used], curves.high[used]]) - curves.p_weight[used] * pg[at]
        least, most = np.sort(ends / curves.q_weight[used], axis=0)
        np.maximum.at(low, at, least)
        np.minimum.at(high, at, most)
    return np.minimum(low, high), high


@dataclass(frozen=True)
class VoltageTargets:
    """The units that regulate one bus, or buses that breakers join, make a group with one set point."""

    group: Ints  # for each unit, or -1 if it holds no voltage
    bus: Ints  # for each group, the position of the bus that it holds, and then its set point
    value: Floats

    @classmethod
    def of(cls, grid: Grid) -> "VoltageTargets":
        """A unit that is cut off from the bus that it regulates holds its own."""
        units, buses, lines = grid.generators, grid.buses, grid.branches
        own, held = positions(buses.number, units.bus), positions(buses.number, units.regulated)
        if (held != own).any():
            section = islands(grid)
            held = np.where((held >= 0) & (section[held] == section[own]), held, own)
        low, high = reactive_limits(units, units.p_set)
        able = buses.status[own] & (high - low > LEAST_REACTIVE_RANGE) & (units.v_set > 0)
        closed = lines.status & lines.is_breaker & (lines.tap == 1)
        start, end = (positions(buses.number, ends[closed]) for ends in (lines.from_bus, lines.to_bus))
        inner = (start >= 0) & (end >= 0)
        station = components(len(buses), start[inner], end[inner])
        _, first, members = np.unique(station[held[able]], return_index=True, return_inverse=True)
        group = np.full(len(units), -1)
        group[able] = members
        return cls(group, held[able][first], units.v_set[able][first])


def as_scheduled(grid: Grid) -> Grid:
    """Return the grid whose DC lines keep to their schedules, unless a control moves them."""
    if not len(lines := grid.dclines):
        return grid
    pf = np.clip(lines.pf_set, lines.pmin, lines.pmax)
    qf, qt = (
        np.clip(lines.qf_set, lines.qf_min, lines.qf_max),
        np.clip(lines.qt_set, lines.qt_min, lines.qt_max),
    )
    controlled = np.isin(np.arange(len(lines)), of_kind(grid, HVDC)[1])
    pmin, pmax = (np.where(controlled, limit, pf) for limit in (lines.pmin, lines.pmax))
    held = replace(lines, pmin=pmin, pmax=pmax, qf_min=qf, qf_max=qf, qt_min=qt, qt_max=qt)
    return replace(grid, dclines=held)


def following(grid: Grid, values: Mapping[str, Floats], voltages: bool) -> Grid:
    """Return the grid whose set points are those of a solution. With `voltages`, units hold theirs too."""
    units, lines = grid.generators, grid.dclines
    units = replace(units, p_set=values["pg"])
    if voltages:
        vm = values["vm"][positions(grid.buses.number, units.bus)]
        held = np.where(units.v_set > 0, vm, np.nan)
        units = replace(units, q_set=values["qg"], v_set=held, regulated=units.bus)
    pf, qf, _, qt = values["dclines"]
    return replace(grid, generators=units, dclines=replace(lines, pf_set=pf, qf_set=qf, qt_set=qt))


def balanced(grid: Grid, load_flow: Mapping[str, Floats] | None) -> Grid:
    """Return the grid whose schedule is what its units give once they have shared the imbalance."""
    if load_flow is None:
        return grid
    return replace(grid, generators=replace(grid.generators, p_set=load_flow["pg"]))


def offers(units: Generators, curative: bool) -> tuple[Bools, Bools]:
    """Tell which units are offered to move down, and which to move up, before an outage or after one."""
    timely = units.status & (units.timing.astype(np.int64) & (CURATIVE if curative else PREVENTIVE) > 0)
    return timely & ~np.isnan(units.down_price), timely & ~np.isnan(units.up_price)


def offered_outputs(units: Generators) -> tuple[Floats, Floats]:
    """Return the least and the most that each unit may give in the intact grid."""
    (down, up), at = offers(units, curative=False), units.p_set * units.status
    low = np.where(down & (units.pmin < at - AT_A_LIMIT), units.pmin, at)
    return low, np.where(up & (units.pmax > at + AT_A_LIMIT), units.pmax, at)


def offered_moves(intact: Generators, units: Generators) -> tuple[Floats, Floats]:
    """Return the limits on each unit's curative move, wherever its offers may have put it before."""
    (down, up), (low, high) = offers(units, curative=True), offered_outputs(intact)
    least, most = units.pmin - high, units.pmax - low
    return np.where(down & (least < -AT_A_LIMIT), least, 0.0), np.where(up & (most > AT_A_LIMIT), most, 0.0)


def offer_costs(units: Generators, origin: Floats, low: Floats, high: Floats) -> Costs:
    """Return the cost of leaving `origin` within some limits. Every unit has two lines, which may be zero."""
    up, down = np.nan_to_num(units.up_price), -np.nan_to_num(units.down_price)
    rises, falls = high > origin, low < origin
    slopes = np.where(rises & falls & (up != down), np.array([up, down]), 0.0)
    linear = np.where(slopes.any(axis=0), 0.0, np.where(rises, up, down * falls))
    polynomial, count = np.column_stack([-linear * origin, linear]), len(origin)
    return Costs(polynomial, np.tile(np.arange(count), 2), slopes.ravel(), (-slopes * origin).ravel())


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


LEFT_UNREGULATED = "no unit holds a voltage in their islands, so these hold theirs"


def regulated_everywhere(grid: Grid, set_points: Floats) -> tuple[Grid, Bools]:
    """In an island where no unit holds a voltage, the largest one that can holds its `set_points`.

    Return that grid, and those units. Without one, an island's voltages would have nothing to hold them.
    """
    units = grid.generators
    island = islands(grid)[positions(grid.buses.number, units.bus)]
    able = units.status & (units.qmax - units.qmin > LEAST_REACTIVE_RANGE)
    idle = np.flatnonzero(able & (set_points > 0) & ~np.isin(island, island[able & (units.v_set > 0)]))
    by_size = idle[np.argsort(-np.nan_to_num(units.pmax[idle], posinf=0.0), kind="stable")]
    chosen = np.isin(np.arange(len(units)), by_size[np.unique(island[by_size], return_index=True)[1]])
    held = replace(
        units,
        v_set=np.where(chosen, set_points, units.v_set),
        regulated=np.where(chosen, units.bus, units.regulated),
    )
    return replace(grid, generators=held), chosen
