"""Units hold reserve between their output and PMAX, and each zone needs some. This is MATPOWER's model."""

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.reserves import offering_units, unit_offers
from tieline.models.grid.spanning import as_given
from tieline.models.grid.states import running_ranges
from tieline.models.opf.builder import NO_LIMIT, OpfBuilder
from tieline.models.opf.components.component import Component, ResultTable, SolvedState, result_table
from tieline.models.opf.components.totals import LimitedTotals
from tieline.models.opf.network import Network
from tieline.models.opf.program import add_up, constant, take
from tieline.models.opf.solution import Quantity

RESERVE = Quantity("reserve", "generators")
HEADROOM_DUALS = Quantity("headroom_duals", "generators", dual=True)  # of pg + reserve ≤ PMAX
ZONE_TOTALS = LimitedTotals.of("zone", over="zones")

LEAST_ROOM = 1e-7  # p.u. A barrier needs some, even above a unit that is held at its PMAX


def add_reserves(opf: OpfBuilder) -> None:
    program, grid, zones = opf.program, opf.network.grid, opf.network.grid.reserves
    if not len(zones):
        return
    units, of_offer = np.unique(offering_units(grid), return_inverse=True)
    reserve = program.variables("reserve", len(units), 0.0, lambda now: now.once(_most)[units])
    duals = program.constrain(
        -np.inf, take(opf.variables["pg"], units) + reserve, lambda now: _ceiling(now)[units]
    )
    cost = casadi.sum1(casadi.vertcat(0, constant(unit_offers(grid).price[units]) * reserve)) / opf.cost_scale
    opf.costs.append((cost, cost))
    parts = add_up(take(reserve, of_offer), zones.offers.zone, len(zones))
    # No reserve is below zero, so a zone that needs none has no limit.
    least = np.where(zones.required > 0, zones.required, -np.inf)
    ZONE_TOTALS.add(opf, parts, least, np.full(len(zones), np.inf))
    opf.report(RESERVE, reserve, at=units)
    opf.report(HEADROOM_DUALS, duals, at=units)


def _most(now: Network) -> Floats:
    """Return the bound on each unit's reserve. None is held after an outage, or by a unit with no range."""
    span, offered = running_ranges(now.state.grid) / now.base_ratio, unit_offers(now.grid).most
    # A bound that the unit's own limits imply would share its multiplier with them. No unit need hold more
    # than a zone requires, and a looser bound keeps an unlimited offer that costs nothing from running away.
    enough = 2 * now.grid.reserves.required.max()
    most = np.where(offered < span, offered, np.inf)
    most = np.where(np.minimum(offered, span) < NO_LIMIT, most, enough)
    return np.where((span > 0) & now.state.intact, most, 0.0)


def _ceiling(now: Network) -> Floats:
    """Return the units' own PMAX, since an objective may pose other limits on their output."""
    pmax = np.maximum(now.state.grid.generators.pmax / now.base_ratio, now.grid.generators.pmin + LEAST_ROOM)
    return np.where((now.once(_most) > 0) & (pmax < NO_LIMIT), pmax, np.inf)


def tables(solved: SolvedState) -> dict[str, ResultTable]:
    zones, base = solved.grid.reserves, solved.grid.base_mva
    if not len(zones):
        return {}
    unlimited = np.full(len(zones), np.inf)
    table = result_table(
        zone=zones.name,
        required_mw=as_given(zones.required * base),
        reserve_mw=solved.values[ZONE_TOTALS.totals.name] * base,
        shadow_price_per_mw=ZONE_TOTALS.shadow_prices(solved.values, zones.required, unlimited) / base,
    )
    return {"reserves": table}


RESERVES = Component(add_reserves, tables=tables)
