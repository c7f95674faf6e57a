"""This module finds what is marginal in a grid, which is the figure by which its costs are scaled."""

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.controls import scales
from tieline.models.grid.limits import FlowLimits, monitored_ends
from tieline.models.grid.tables import Grid

PIECES = 4  # that each unit's range is cut into
LAST_RESORT = 1e3  # an offer at so many times the usual price stands for shedding load
STEEPEST = 8.0  # the level is at most so many times the usual price
USUAL_ADMITTANCE = 10.0  # p.u., by which a control's move becomes a flow
USUAL_MOVE = 0.02  # in a redispatch, as a share of the mean set point


def cost_level(grid: Grid, objective: str = "cost") -> float:
    """Return the marginal cost of 1 p.u. at which the running units would cover the load, with no network.

    Only the cheapest offers count, so no stand-in limit and no price for shedding load moves it. If the load
    is covered for free, it is the first price above that. It is 0 if all is free.
    """
    if objective == "redispatch" and (level := _redispatch_level(grid)):
        return level
    price, width, need = _offers(grid)
    priced = price != 0
    if not priced.any():
        return 0.0
    taken = np.clip(need - (np.cumsum(width) - width), 0, width)[priced]
    price = np.abs(price[priced])
    if not taken.any():
        return power_of_two(price[0])
    usual = weighted_median(price, taken)
    return power_of_two(min(price[(taken > 0) & (price < LAST_RESORT * usual)].max(), STEEPEST * usual))


def _redispatch_level(grid: Grid) -> float:
    """Set points nearly balance already, so the price is that of a small move, far below any offer's."""
    units = grid.generators
    # (p − p₀)² has the slope −2p₀ at zero, and so the same share of that at a move by a share of p₀.
    slopes = np.abs(units.p_cost.polynomial[units.status, 1:2])
    return power_of_two(USUAL_MOVE * float(slopes[slopes > 0].mean())) if slopes.any() else 0.0


def _offers(grid: Grid) -> tuple[Floats, Floats, float]:
    """Return prices in rising order, the power at each, and how much of it is needed beyond what must run."""
    units = grid.generators
    low, high = units.p_limits
    ranges = (high - low)[(high > low) & np.isfinite(high - low)]
    load = float(np.abs(grid.buses.pd).sum()) or float(np.median(ranges) if len(ranges) else 1.0)
    low = np.clip(-load, low, high)
    ends = low + np.linspace(0, 1, PIECES + 1)[:, None] * (np.clip(load, low, high) - low)
    width, rise = np.diff(ends, axis=0).ravel(), np.diff(units.p_cost.of(ends), axis=0).ravel()
    price, width = rise[width > 1e-9 * load] / width[width > 1e-9 * load], width[width > 1e-9 * load]
    order = np.argsort(price, kind="stable")
    return price[order], width[order], max(load - float(low.sum()), load / 10)


def power_of_two(value: float) -> float:
    """Round a figure so that it gives no cost curve and no load away."""
    return float(2 ** np.round(np.log2(value))) if 0 < value < np.inf else 0.0


def weighted_median(values: Floats, weights: Floats) -> float:
    """Return the weighted median, which is the lower one if two share the middle."""
    order = np.argsort(values, kind="stable")
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2 * (1 - 1e-12))])


def action_level(grid: Grid, objective: str, reactive: bool) -> float:
    """Return the usual worth of 1 p.u. where a schedule is mended, or 0 if nothing here tells it."""
    if objective == "margin":
        units = FlowLimits.of(grid, "preventive").units(grid, reactive)[monitored_ends(grid)[0]]
        return power_of_two(float(np.median(units))) if units.size else 0.0
    prices = np.abs([grid.generators.up_price, grid.generators.down_price]).ravel()
    if not (prices > 0).any():
        remedies = grid.remedies
        uses = [one.cost for one in remedies.network_actions] + [
            one.activation_cost for one in remedies.range_actions
        ]
        prices = np.concatenate([uses, grid.controls.cost * scales(grid) / USUAL_ADMITTANCE])
    return power_of_two(float(np.median(prices[prices > 0]))) if (prices > 0).any() else 0.0
