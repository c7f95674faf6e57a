"""Where a schedule is mended, its limits are monitored. An excess has a price, or else lowers the margin.

So every plan has a solution, which says how far it is from being secure.
"""

import casadi
import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.limits import CORNER, JUMP, VOLTAGE_WEIGHT, monitored_ends
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.component import Component
from tieline.models.opf.network import Network
from tieline.models.opf.program import ByStep, Expression, add_up, constant, take
from tieline.models.opf.solution import Quantity

# The rows are of the limits on a flow's size, from above and from below, each at the from and the to end.
MONITORED_DUALS = Quantity(
    "monitored", "branches", rows=6, dual=True, border=tuple(f"monitored{k}" for k in range(6)), additive=True
)
VOLTAGE_DUALS = Quantity("voltage_duals", "buses", rows=2, power=0, dual=True)  # of the upper and the lower
MARGIN = Quantity("margin", "system", power=0, dual=True)  # in A or MW, since it is worth 1 for each
ROUNDING = Quantity("corner", "system")
SUPPORT = Quantity("support", "buses")

SUPPORT_WEIGHT = 10.0  # It is dearer than any excess that it could mend
TRACE = 2e-5  # p.u. A barrier leaves less of an excess, which counts in no reported cost


def add_support(opf: OpfBuilder) -> None:
    """Let each bus draw reactive power from nowhere, at the price of an excess, so that no state collapses."""
    if opf.options.mending and opf.form.reactive:
        own = opf.network.own
        support = _excess(
            opf,
            len(own),
            lambda now: np.where(now.grid.buses.status, 0.0, np.inf),
            SUPPORT_WEIGHT * opf.network.base_ratio,
        )
        opf.inject(own, casadi.SX.zeros(len(own), 1), support)
        opf.report(SUPPORT, support)


def add_limits(opf: OpfBuilder) -> None:
    if not opf.options.mending:
        return
    margin = _margin(opf) if opf.options.objective == "margin" else None
    limited, directed = monitored_ends(opf.network.region.grid)
    limited &= opf.elements["branches"].owned
    directed |= not opf.form.reactive
    duals = [
        _limit_flows(opf, end, side, limited[end] & (directed[end] == bool(side)), margin)
        for side in (0, 1, -1)
        for end in (0, 1)
    ]
    opf.report(MONITORED_DUALS, *duals)
    opf.report(ROUNDING, casadi.SX(CORNER * _fineness(opf)))
    opf.report(VOLTAGE_DUALS, *(_limit_voltages(opf, side) for side in (1, -1) if opf.form.reactive))


def _margin(opf: OpfBuilder) -> Expression:
    """Add the worst margin, in cost scales. It is the same in every state, and the intact one shares it."""
    program, margin = opf.program, opf.program.variables("margin", 1)
    opf.link(Quantity("worst", "system", power=0), margin, 0, where=lambda now: not now.state.intact)
    shared = program.switched("margin", 1, lambda now: now.state.intact)
    program.equate(shared - margin, where=lambda now: now.state.intact)
    opf.spanning.common("margin", shared)
    if opf.spanning.is_root:
        opf.costs.append((-shared, -shared))
    opf.report(MARGIN, margin)
    return margin


def _limit_flows(
    opf: OpfBuilder, end: int, side: int, marked: Bools, margin: Expression | None
) -> Expression:
    """Limit some flows from above (1), from below (−1) or in size (0). Return a multiplier for each branch."""
    rows, reactive = np.flatnonzero(marked), opf.form.reactive

    def limit(now: Network) -> Floats:
        limits = now.state.limits
        found: Floats = (-limits.low if side < 0 else limits.high)[end, rows] / now.base_ratio
        return found

    def per_margin(now: Network) -> Floats:
        units: Floats = now.state.limits.units(now.state.grid, reactive)[end, rows] * now.base_ratio
        return now.cost_scale / units

    flow = (side or 1) * _measured(opf, end, rows, bool(side))
    if margin is None:
        flow -= _excess(opf, len(rows), limit, opf.network.base_ratio)
    else:
        flow += opf.program.parameters("weight", len(rows), per_margin) * margin
    return add_up(opf.program.constrain(-np.inf, flow, limit), rows, len(marked))


def _measured(opf: OpfBuilder, end: int, rows: Ints, directed: bool) -> Expression:
    """Return the current or the apparent power at one end. A directed one has the active power's sign."""
    network, flow, at = opf.network, opf.flows["branches"], np.searchsorted(opf.network.lines.rows, rows)
    p, q = (take(power, at) for power in ((-flow.pt, flow.qt) if end else (flow.pf, flow.qf)))
    if not opf.form.reactive:
        return p
    jump, corner = JUMP * _fineness(opf), CORNER * _fineness(opf)
    size = p * casadi.sqrt(1 + q**2 / (p**2 + jump**2)) if directed else casadi.sqrt(p**2 + q**2 + corner**2)
    vm = take(opf.voltage.magnitude, (network.lines.end if end else network.lines.start)[at])
    on_current = constant(1.0 * network.state.limits.on_current[end, rows])
    return size / (on_current * vm + (1 - on_current))


def _fineness(opf: OpfBuilder) -> float:
    """Flows are rounded off on the case's base or on the one that the regions work in, whichever is less."""
    return 1 / max(opf.network.base_ratio, 1.0)


def _limit_voltages(opf: OpfBuilder, side: int) -> Expression:
    def limit(now: Network) -> Floats:
        buses = now.state.grid.buses
        return np.where(buses.status, buses.vmax if side > 0 else -buses.vmin, np.inf)

    vm = take(opf.voltage.magnitude, opf.network.own)
    return opf.program.constrain(-np.inf, side * vm - _excess(opf, vm.numel(), limit, VOLTAGE_WEIGHT), limit)


def _excess(opf: OpfBuilder, count: int, limit: ByStep, weight: float) -> Expression:
    """Add variables by which some limits may be passed, at the price of overloads times `weight`."""
    program = opf.program
    price = program.parameters(
        "price", 1, lambda now: weight * (now.tree.rules.overload_price or now.cost_scale) / now.cost_scale
    )
    # They are in money, so that the barrier keeps them clear of zero however high the price is.
    paid = program.variables("excess", count, 0.0, lambda now: np.where(np.isfinite(limit(now)), np.inf, 0.0))
    opf.costs.append((paid, casadi.fmax(paid - TRACE * price, 0)))
    return paid / price


MONITORING = Component(add_support, add_links=add_limits)
