"""The check of what units do by themselves works from their set points and limits, and not from the model.

A solve takes as given which units are at their limits. Its optimality is judged on those terms, and
`regulation_violation` then tells whether the terms are true.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.offers import weighted_median
from tieline.models.grid.schedule import (
    VoltageTargets,
    as_scheduled,
    following,
    offer_costs,
    offered_moves,
    offered_outputs,
    reactive_limits,
    shares,
)
from tieline.models.grid.states import OperatingState, StateTree, StateValues
from tieline.models.grid.tables import Costs, Generators, Grid, positions
from tieline.models.grid.topology import islands
from tieline.models.opf.solution import link_duals
from tieline.models.opf.verify.optimality import lost_profit, slackness
from tieline.models.opf.verify.physics import beyond
from tieline.models.opf.verify.slopes import Slopes

FIXED, UNLIMITED = 1, 2  # a unit's reactive power may have been either
TRUSTED_RATIO = 1e-2  # So far is the slope in the ratio of sharing trusted
INSIDE = 1e-4  # p.u. A unit that is so far from its limits shows the ratio


def as_operated(tree: StateTree, state: OperatingState, grid: Grid, own: StateValues) -> Grid:
    """Return the grid with the limits that the solve had. Those that it lacks are checked elsewhere."""
    if "reactive" not in own:
        return grid
    rules, units, buses, lines = tree.rules, grid.generators, grid.buses, grid.branches
    vm, everywhere = own["vm"][: len(buses)], np.ones(len(buses))
    if rules.mending:
        sharing, free = rules.shares_imbalance(state), own["released"] > 0
        low, high = (units.pmin, units.pmax) if sharing else offered_outputs(units)
        paid = np.full(len(units), rules.objective == "actions" and not sharing)
        costs = offer_costs(units, units.p_set, low, high).times(1.0 * paid)
        units = replace(
            units, pmin=np.where(free, -np.inf, low), pmax=np.where(free, np.inf, high), p_cost=costs
        )
        grid, lines = as_scheduled(grid), replace(lines, rate=np.full(len(lines), np.inf))
        buses = replace(buses, vmin=0 * everywhere, vmax=2 * everywhere)
    mode, curves, held = own["reactive"], units.curves, own["held"] > 0
    off, at = (mode > 0)[curves.generator], np.clip(vm, buses.vmin, buses.vmax)
    grid = replace(
        grid,
        buses=replace(buses, vmin=np.where(held, at, buses.vmin), vmax=np.where(held, at, buses.vmax)),
        generators=replace(
            units,
            qmin=np.select([mode == FIXED, mode == UNLIMITED], [own["qg"], -np.inf], units.qmin),
            qmax=np.select([mode == FIXED, mode == UNLIMITED], [own["qg"], np.inf], units.qmax),
            curves=replace(
                curves, low=np.where(off, -np.inf, curves.low), high=np.where(off, np.inf, curves.high)
            ),
        ),
        branches=lines,
    )
    return _darkened(grid, own) if rules.mending else grid


def without_limits(grid: Grid, own: StateValues) -> Grid:
    """Return the grid of which a load flow must satisfy no more than the equations."""
    units, lines, curves = grid.generators, grid.branches, grid.generators.curves

    def opened(table: Any, count: int, *pairs: tuple[str, str]) -> Any:
        limits = {
            name: np.full(count, side)
            for pair in pairs
            for name, side in zip(pair, (-np.inf, np.inf), strict=True)
        }
        return replace(table, **limits)

    units = replace(units, curves=opened(curves, len(curves.low), ("low", "high")))
    grid = replace(
        grid,
        buses=replace(grid.buses, vmin=0 * grid.buses.vmin, vmax=grid.buses.vmax + 10),
        generators=opened(units, len(units), ("pmin", "pmax"), ("qmin", "qmax")),
        branches=replace(opened(lines, len(lines), ("angle_min", "angle_max")), rate=lines.rate + np.inf),
    )
    return _darkened(grid, own)


def _darkened(grid: Grid, own: StateValues) -> Grid:
    """Take out the islands to which a load flow has given no voltage."""
    buses, units, lines = grid.buses, grid.generators, grid.branches
    if not len(dark := buses.number[own["vm"][: len(buses)] == 0]):
        return grid
    return replace(
        grid,
        buses=replace(buses, status=buses.status & ~np.isin(buses.number, dark)),
        generators=replace(units, status=units.status & ~np.isin(units.bus, dark)),
        branches=replace(lines, status=lines.status & ~np.isin(lines.from_bus, dark)),
    )


def regulation_violation(
    tree: StateTree, state: OperatingState, own: StateValues, parent: StateValues, reactive: bool
) -> float:
    """Return how far the units are from sharing the imbalance and holding their voltages, in p.u."""
    if "reactive" not in own:
        return 0.0
    rules, grid, units = tree.rules, state.grid, state.grid.generators
    at = positions(grid.buses.number, units.bus)
    running = units.status & (grid.buses.status & (own["dark"] == 0))[at]
    if not state.intact:
        grid = following(grid, parent, voltages=rules.voltages != "scheduled")
    excesses = [np.zeros(1)]
    if rules.mending:
        section = islands(grid)[at]
        points = replace(grid.generators, p_set=grid.generators.p_set + own["curative"], status=running)
        ratio = np.full(len(units), np.nan)
        if state.regulation:  # A region may see too few units to tell the main island's ratio by.
            ratio[~np.isin(section, section[np.isnan(state.regulation.offsets)])] = own["ratio"][0]
        unshared = _unshared(points, own["pg"], section, ratio)
        excesses.append(unshared[running & np.isin(section, section[own["released"] > 0])])
        excesses += _unoffered(tree, state, points, own["curative"])
    # Where set points are free, some regions may have chosen to keep theirs.
    if reactive and (holding := running & (state.holds_voltages | (own["reactive"] > 0))).any():
        excesses.append(_unheld(grid, own)[holding])
    worst = float(np.concatenate(excesses).max())
    return np.inf if np.isnan(worst) else worst


def _unshared(units: Generators, pg: Floats, section: Ints, ratio: Floats) -> Floats:
    """Where the ratio is not known, the units of a section that are within their limits show it."""
    share, moved = shares(units), pg - units.p_set
    own = np.divide(moved, share, out=np.zeros(len(pg)), where=share > 0)
    inside, ratio = (share > 0) & (beyond(units.pmin, pg, units.pmax) < -INSIDE), ratio.copy()
    for members in (section == label for label in np.unique(section[np.isnan(ratio)])):
        # With none of them, it is at least what has brought the last unit to its limit.
        telling, furthest = members & inside, own[members][np.abs(own[members]).argmax()]
        ratio[members] = weighted_median(own[telling], share[telling]) if telling.any() else furthest
    wanted = units.p_set + share * ratio
    return np.abs(pg - np.where(share > 0, np.clip(wanted, units.pmin, units.pmax), units.p_set))


def _unoffered(tree: StateTree, state: OperatingState, units: Generators, move: Floats) -> list[Floats]:
    if state.instant != "curative":
        return [np.abs(move)]
    low, high = offered_moves(tree.states[state.step].grid.generators, state.grid.generators)
    outside = np.where(move > 0, units.p_set - units.pmax, units.pmin - units.p_set)
    return [beyond(low, move, high), np.minimum(outside, np.abs(move))]


def _unheld(grid: Grid, own: StateValues) -> Floats:
    """A voltage may be below its set point only if its units give all that they can, and the reverse."""
    targets, qg = VoltageTargets.of(grid), own["qg"]
    low, high = reactive_limits(grid.generators, own["pg"])
    above = np.append(own["vm"][targets.bus] - targets.value, 0.0)[targets.group]
    apart = np.maximum(np.minimum(-above, high - qg), np.minimum(above, qg - low))
    fixed = np.abs(qg - np.clip(grid.generators.q_set, low, high))
    return np.where(targets.group >= 0, np.maximum(apart, beyond(low, qg, high)), fixed)


def unbalanced_redispatch(own: StateValues) -> float:
    """Return by how much a whole grid's curative moves fail to sum to zero."""
    return abs(float(own["curative"].sum())) if "curative" in own else 0.0


def add_sharing_slopes(
    tree: StateTree, state: OperatingState, own: StateValues, parent: StateValues, added: Slopes
) -> None:
    """Add what the ratio of sharing and the curative moves leave to be saved."""
    units, follows, within = state.grid.generators, own[link_duals("pg")], own["set_point_duals"]
    added.outputs += within
    added.common["ratio"] = -TRUSTED_RATIO * float((follows + within) @ own["shares"])
    if state.instant != "curative":
        return
    move, none = own["curative"], np.zeros(len(units))
    limits = offered_moves(tree.states[state.step].grid.generators, units)
    low, high = (np.where(own["released"] > 0, limit, 0.0) for limit in limits)
    costs = offer_costs(units, none, low, high).times(none + (tree.rules.objective == "actions"))
    added.saving += lost_profit(
        costs, follows - own["balance_duals"][0], move, low, high, none + _usual(state)
    )
    added.saving += slackness(within, parent["pg"] + move, units.pmin, units.pmax)


def shedding_saving(
    state: OperatingState, own: StateValues, parent: StateValues, slopes: StateValues, price: float
) -> float:
    """Return what could be saved on an imbalance that stays after an outage. `price` is of 1 p.u."""
    buses, saving = state.grid.buses, 0.0
    count, room = len(buses), np.abs(buses.pd) + _usual(state) / len(buses)
    allowed: Bools = buses.status & ((state.instant != "outage") | (own["dark"] > 0))
    lines = np.repeat([price, -price], count)
    costs = Costs(np.zeros((count, 1)), np.tile(np.arange(count), 2), lines, 0 * lines)
    for row, name in enumerate(name for name in ("shed_p", "shed_q") if name in own):
        new, most = (
            own["imbalance"][row] - (0 if state.intact else parent["imbalance"][row]),
            np.where(allowed, np.inf, 0),
        )
        saving += float(np.abs(slopes[name] - own["prices"][row, :count]) @ (room * buses.status))
        saving += lost_profit(costs, own[link_duals(name)], new * buses.status, -most, most, room)
    return saving


def early_shedding(state: OperatingState, own: StateValues, parent: StateValues) -> float:
    """Return by how much the imbalance changes at once after an outage, when no one can act yet."""
    if state.instant != "outage":
        return 0.0
    lit = state.grid.buses.status & (own["dark"] == 0)
    return float((np.abs(own["imbalance"] - parent["imbalance"]) * lit).max(initial=0))


def _usual(state: OperatingState) -> float:
    return float(np.abs(state.grid.buses.pd).max(initial=0)) or 1.0
