"""This module finds how much of a solution's cost could still be saved, in plain NumPy.

It shares no code with the model.

At the solution's own prices, the Lagrangian falls apart into one term per unit, DC line and bus. Each gives
what it could gain by moving alone, within its limits and no further than its part of the grid can carry.
That weighs stationarity and complementarity alike. Every term is local, so regions' shares add up.
"""

from dataclasses import dataclass, field

import numpy as np

from tieline.arrays import Bools, Floats, Ints, sums_by
from tieline.models.grid.cases.costs import linear_costs
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.tables import BREAKER_IMPEDANCE, Costs, Grid, positions
from tieline.models.grid.topology import components
from tieline.models.opf.solution import Multipliers, Solution
from tieline.models.opf.verify.families import physics_of, pulls_of
from tieline.models.opf.verify.feasibility import unbalanced
from tieline.models.opf.verify.physics import beyond, branch_ends
from tieline.models.opf.verify.stationarity import Pulls, paid_to_units, voltage_slopes

WIDEST_ANGLE = 0.1  # rad. A unit moves by no more than its bus's branches carry at this angle
_MOVES = np.concatenate([-(0.25 ** np.arange(8)), 0.25 ** np.arange(8)])[:, None]  # as shares of the room


@dataclass(frozen=True)
class Gap:
    """All parts of it are in cost per hour."""

    saving: float  # what could still be saved, and what was won by breaking limits
    priced_residual: float  # the power that is missing at buses, at their prices. Regions' signs may differ
    common: dict[str, Floats] = field(default_factory=dict)  # as in `Checked`
    control_slopes: tuple[Floats, ...] = ()  # of the cost in each state's controls

    @property
    def whole(self) -> float:
        """Return all that could be saved, if this is the gap of an undivided grid."""
        common = sum(float(np.abs(parts).sum()) for parts in self.common.values())
        return self.saving + abs(self.priced_residual) + common


def gap(
    grid: Grid,
    solution: Solution,
    multipliers: Multipliers,
    formulation: str = "ac",
    imbalance_price: float | None = None,
    far: FarBuses | None = None,
    on_voltages: Floats | float = 0.0,
) -> Gap:
    """Return the gap of a grid in service.

    For a region, the solution has its far buses' true voltages and prices.

    `on_voltages` is what other constraints add to the Lagrangian's slope in each own bus's voltage.
    """
    far, buses, prices = far or FarBuses.none(), grid.buses, multipliers.prices
    physics = physics_of(formulation)(grid, far, solution)
    pulls = pulls_of(formulation)(grid, far, solution, multipliers, physics)
    ends, size, own = np.concatenate(branch_ends(grid, far)), len(buses) + len(far), len(buses)
    carried = np.abs(np.concatenate([physics.from_end, physics.to_end]))
    load = np.hypot(buses.pd, buses.qd)
    through = sums_by(ends, carried, size)[:own] / 2 + load
    admittance = 1 / np.maximum(np.abs(grid.branches.impedance), BREAKER_IMPEDANCE)
    max_move = WIDEST_ANGLE * sums_by(ends, np.tile(admittance, 2), size) + np.pad(load, (0, len(far)))
    limits = np.concatenate(grid.branches.limits(*np.split(solution.vm[ends], 2)))

    saving = pulls.saving + slackness(multipliers.flows.ravel(), carried, -np.inf, limits)
    saving += _by_units(grid, solution, multipliers, max_move, physics.reactive)
    saving += _by_dclines(grid, far, solution, prices, max_move, physics.reactive)
    saving += _by_voltages(grid, far, solution, multipliers, pulls, through, physics.reactive, on_voltages)
    if imbalance_price is not None:
        price, lacking = imbalance_price * grid.base_mva, solution.imbalance
        excess = np.maximum(np.abs(prices[:, :own]) - price, 0)
        saving += float(
            (np.abs(price * np.abs(lacking) - prices[:, :own] * lacking) + excess * through).sum()
        )
    left = unbalanced(grid, solution, physics)
    return Gap(saving, -float(prices[0, :own] @ left.real + prices[1, :own] @ left.imag))


def slackness(multiplier: Floats, value: Floats, low: Floats | float, high: Floats | float) -> float:
    """Return Σ |multiplier × the distance to the limit that it belongs to|.

    It is positive at an upper limit.
    """
    distance = np.where(multiplier > 0, high - value, value - low)
    return float(np.abs(multiplier * np.where(np.isfinite(distance), distance, value)).sum())


def _by_units(
    grid: Grid, solution: Solution, multipliers: Multipliers, max_move: Floats, reactive: bool
) -> float:
    units, curves = grid.generators, grid.generators.curves
    (paid_p, paid_q), max_move = (
        paid_to_units(grid, multipliers),
        max_move[positions(grid.buses.number, units.bus)],
    )
    saving = lost_profit(units.p_cost, paid_p, solution.pg, units.pmin, units.pmax, max_move)
    if reactive:
        saving += lost_profit(units.q_cost, paid_q, solution.qg, units.qmin, units.qmax, max_move)
        p, q = solution.pg[curves.generator], solution.qg[curves.generator]
        saving += slackness(
            multipliers.curves, curves.p_weight * p + curves.q_weight * q, curves.low, curves.high
        )
    return saving


def _by_dclines(
    grid: Grid, far: FarBuses, solution: Solution, prices: Floats, max_move: Floats, reactive: bool
) -> float:
    dclines, numbers = grid.dclines, np.concatenate([grid.buses.number, far.number])
    if not len(dclines):
        return 0.0
    start, end = positions(numbers, dclines.from_bus), positions(numbers, dclines.to_bus)
    (pf, qf, _, qt), free = solution.dclines, linear_costs(len(dclines))
    paid = prices[0, end] * (1 - dclines.loss1) - prices[0, start]
    # Between regions, twins' prices differ a little, and the line's whole range would magnify that.
    most = np.minimum(np.maximum(max_move[start], max_move[end]), np.abs(pf) + np.abs(grid.buses.pd).mean())
    saving = lost_profit(dclines.cost, paid, pf, dclines.pmin, dclines.pmax, most)
    if reactive:
        saving += lost_profit(free, prices[1, start], qf, dclines.qf_min, dclines.qf_max, most)
        saving += lost_profit(free, prices[1, end], qt, dclines.qt_min, dclines.qt_max, most)
    return saving


def lost_profit(
    costs: Costs, paid: Floats, output: Floats, low: Floats, high: Floats, max_move: Floats
) -> float:
    """Return the profit that units forgo at these prices.

    A concave cost counts by its slope: optima are local.
    """
    inside = np.clip(output, low, high)
    room = np.minimum(np.where(_MOVES > 0, high - inside, inside - low), max_move + np.abs(inside))
    move, cost = _MOVES * room, costs.of(inside)
    rise = costs.of(inside + move) - cost
    if costs.polynomial.shape[1] > 2:
        rise = np.maximum(rise, 1e3 * (costs.of(inside + move / 1e3) - cost))
    won = np.abs(cost - costs.of(output) - paid * (inside - output))
    return float(((paid * move - rise).max(axis=0, initial=0) + won).sum())


def _by_voltages(
    grid: Grid,
    far: FarBuses,
    solution: Solution,
    multipliers: Multipliers,
    pulls: Pulls,
    through: Floats,
    reactive: bool,
    on_voltages: Floats | float,
) -> float:
    """Buses that breakers join move as one, by as much as would double the power through them."""
    buses, (start, end), own = grid.buses, branch_ends(grid, far), len(grid.buses)
    size, ends = own + len(far), np.concatenate([start, end])
    node = components(size, start[pulls.shorted], end[pulls.shorted])
    admittance = np.where(
        pulls.shorted, 0, 1 / np.maximum(np.abs(grid.branches.impedance), BREAKER_IMPEDANCE)
    )
    stiffness = sums_by(node[ends], np.tile(admittance, 2), size)
    move = np.minimum(sums_by(node[:own], through, size) / np.maximum(stiffness, 1e-30), WIDEST_ANGLE)
    move[node[own:]] = 0.0  # their owners answer for them
    turning = np.abs(sums_by(node[ends], pulls.angle, size)) * ~_any(node[:own], buses.reference, size)
    saving = float(turning @ move)
    if reactive:
        # A breaker may have a ratio, so its ends move by the same share of their voltages.
        vm = np.maximum(solution.vm, 1e-9)
        slopes = voltage_slopes(grid, far, solution, multipliers, pulls)
        slopes[:own] += on_voltages
        slope = sums_by(node, vm * slopes, size)
        vm, own_slope = vm[:own], slope[node[:own]]
        np.minimum.at(
            move, node[:own], np.abs(np.where(own_slope > 0, vm - buses.vmin, buses.vmax - vm)) / vm
        )
        outside = np.maximum(beyond(buses.vmin, vm, buses.vmax), 0) * buses.status
        saving += float(np.abs(slope) @ move + np.abs(own_slope) @ (outside / vm))
    return saving


def _any(group: Ints, marked: Bools, size: int) -> Bools:
    return sums_by(group, marked.astype(np.float64), size) > 0
