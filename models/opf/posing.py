"""A state's grid has the true limits. The program is given other ones where units regulate by themselves.

A unit that follows the imbalance or holds a voltage has no limits in the program, and one that is at a limit
is fixed there. A load flow has found which is which, and the solve is repeated until that still holds.
"""

from dataclasses import replace

import numpy as np

from tieline.arrays import Bools
from tieline.models.grid.schedule import as_scheduled, offer_costs, offered_outputs
from tieline.models.grid.states import OperatingState, StateTree
from tieline.models.grid.tables import Grid, positions
from tieline.models.grid.topology import islands

WIDE = 400.0  # p.u. to either side. It cannot bind, and its middle is where a cold solve sets out
# Where limits on voltages are held elsewhere, these only keep them away from nonsense.
LEAST_VOLTAGE, MOST_VOLTAGE = 0.3, 1.7


def posed(tree: StateTree, state: OperatingState) -> Grid:
    grid = _for_mending(tree, state) if tree.rules.mending else state.grid
    return _holding_voltages(tree, state, grid) if state.holds_voltages and state.regulation else grid


def regulating(state: OperatingState) -> Bools:
    """Tell which units run in an island that has a load flow."""
    units, buses = state.grid.generators, state.grid.buses
    lit = buses.status & ~state.regulation.dark if state.regulation else buses.status
    running: Bools = units.status & lit[positions(buses.number, units.bus)]
    return running


def released(tree: StateTree, state: OperatingState) -> Bools:
    """Tell which units' active power has no limits. One balances each island in which none is offered."""
    if tree.rules.shares_imbalance(state):
        return regulating(state)
    units, (low, high) = state.grid.generators, offered_outputs(state.grid.generators)
    if not (state.regulation and (balancing := np.isnan(state.regulation.offsets)).any()):
        return np.zeros(len(units), dtype=np.bool_)
    island = islands(state.grid)[positions(state.grid.buses.number, units.bus)]
    found: Bools = balancing & ~np.isin(island, island[low < high])
    return found


def keeping_reactive(tree: StateTree, state: OperatingState) -> Bools:
    """Tell which units keep the reactive power that they have in the intact grid."""
    units = state.grid.generators
    chosen = state.holds_voltages and tree.rules.voltages != "scheduled" and state.regulation is not None
    return regulating(state) & ~(units.v_set > 0) & ~at_power_factor(state.grid) & chosen


def at_power_factor(grid: Grid) -> Bools:
    curves = grid.generators.curves
    return np.isin(np.arange(len(grid.generators)), curves.generator[curves.low == curves.high])


def _for_mending(tree: StateTree, state: OperatingState) -> Grid:
    """The limits on flows and voltages are monitored, and so are no limits of the grid."""
    grid, rules, free = as_scheduled(state.grid), tree.rules, released(tree, state)
    units, buses, paid = grid.generators, grid.buses, rules.objective == "actions"
    sharing = rules.shares_imbalance(state)
    low, high = (units.pmin, units.pmax) if sharing else offered_outputs(units)
    costs = offer_costs(units, units.p_set, low, high).times(np.full(len(units), paid and not sharing))
    low, high = np.where(free, units.p_set - WIDE, low), np.where(free, units.p_set + WIDE, high)
    return replace(
        grid,
        buses=replace(buses, vmin=np.full(len(buses), LEAST_VOLTAGE), vmax=np.full(len(buses), MOST_VOLTAGE)),
        generators=replace(units, pmin=low, pmax=high, p_cost=costs),
        branches=replace(grid.branches, rate=np.full(len(grid.branches), np.inf)),
    )


def _holding_voltages(tree: StateTree, state: OperatingState, grid: Grid) -> Grid:
    regulation = state.regulation
    assert regulation
    units, buses, curves = grid.generators, grid.buses, grid.generators.curves
    changed = regulating(state) & ~regulation.bounded & ~at_power_factor(grid)
    room = np.where(np.isnan(regulation.reactive) | keeping_reactive(tree, state), WIDE, 0.0)
    middle, off = np.nan_to_num(regulation.reactive), changed[curves.generator]
    units = replace(
        units,
        qmin=np.where(changed, middle - room, units.qmin),
        qmax=np.where(changed, middle + room, units.qmax),
        curves=replace(
            curves, low=np.where(off, -np.inf, curves.low), high=np.where(off, np.inf, curves.high)
        ),
    )
    if tree.rules.voltages == "scheduled":
        held, value = ~np.isnan(regulation.voltages), np.clip(regulation.voltages, buses.vmin, buses.vmax)
        buses = replace(buses, vmin=np.where(held, value, buses.vmin), vmax=np.where(held, value, buses.vmax))
    return replace(grid, buses=buses, generators=units)
