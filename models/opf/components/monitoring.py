"""Where a schedule is mended, its limits are monitored. An excess has a price, or else lowers the margin.

So every plan has a solution, which says how far it is from being secure.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.limits import VOLTAGE_WEIGHT, monitored_ends
from tieline.models.grid.states import StateValues
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.component import Component
from tieline.models.opf.network import Network
from tieline.models.opf.program import ByStep, Expression, add_up, constant, take
from tieline.models.opf.solution import Quantity

# For the from end and then the to end, the rows are the multipliers of a flow's limit in size, from above
# and from below. Then comes the first one's slope in the active power per voltage, and in the reactive.
MONITORED_DUALS = Quantity(
    "monitored",
    "branches",
    rows=10,
    dual=True,
    border=tuple(f"monitored{k}" for k in range(10)),
    additive=True,
)
VOLTAGE_DUALS = Quantity("voltage_duals", "buses", rows=2, power=0, dual=True)  # of the upper and the lower
MARGIN = Quantity("margin", "system", power=0, dual=True)  # in A or MW, since it is worth 1 for each
ROUNDING, SUPPORT = Quantity("jump", "system"), Quantity("support", "buses")

JUMP = 1e-2  # p.u. A flow's direction jumps where its active power is zero, which is rounded off within this
SUPPORT_WEIGHT = 10.0  # It is dearer than any excess that it could mend
TRACE = 2e-5  # p.u. A barrier leaves less of an excess, which counts in no reported cost


def add_support(opf: OpfBuilder) -> None:
    """Let each bus draw reactive power from nowhere, at the price of an excess, so no state collapses."""
    if opf.options.mending and opf.form.reactive:
        own, weight = opf.network.own, SUPPORT_WEIGHT * opf.network.base_ratio
        support = _excess(opf, len(own), lambda now: now.grid.buses.status, weight)
        opf.inject(own, casadi.SX.zeros(len(own), 1), support)
        opf.report(SUPPORT, support)


def add_limits(opf: OpfBuilder) -> None:
    if not opf.options.mending:
        return
    margin = _margin(opf) if opf.options.objective == "margin" else None
    limited, directed = monitored_ends(opf.network.region.grid)
    limited &= opf.elements["branches"].owned
    directed |= not opf.form.reactive
    jump, duals = JUMP / max(opf.network.base_ratio, 1.0), []
    for end in (0, 1):
        plain, signed = (
            _Ends(opf, end, np.flatnonzero(limited[end] & (directed[end] == k)), margin) for k in (0, 1)
        )
        on_size, *slopes = plain.limit_size()
        duals += [on_size, signed.limit_directed(1, jump), signed.limit_directed(-1, jump), *slopes]
    opf.report(MONITORED_DUALS, *duals)
    opf.report(ROUNDING, casadi.SX(jump))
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


@dataclass(frozen=True)
class _Ends:
    """These are the from ends (0) or the to ends (1) of some branches. Multipliers come back for all."""

    opf: OpfBuilder
    end: int
    rows: Ints
    margin: Expression | None

    def limit_size(self) -> list[Expression]:
        """Require |S|²/room ≤ room. That is convex, and unlike |S| ≤ room it is smooth at a flow of zero."""
        program, count, (p, q) = self.opf.program, len(self.rows), self._flows()

        def limit(now: Network) -> Floats:
            return np.nan_to_num(self._limit(now, 1), posinf=1.0)

        def holds(now: Network) -> Floats:
            return np.isfinite(self._limit(now, 1)) * 1.0

        room = program.parameters("limit", count, limit) - self._kept(holds)
        if self.margin is not None:  # Only a bound keeps it above zero.
            wanted = room
            room = program.variables(
                "room", count, lambda now: 1 - holds(now), lambda now: np.where(holds(now), np.inf, 1), limit
            )
            on_room = program.equate(room - wanted, where=holds)
        duals = program.constrain(
            -np.inf, (p**2 + q**2) / room - room, lambda now: np.where(holds(now), 0, np.inf)
        )
        on_size = duals * (1 + (p**2 + q**2) / room**2) if self.margin is None else on_room
        return [self._spread(column) for column in (on_size, 2 * duals * p / room, 2 * duals * q / room)]

    def limit_directed(self, side: int, jump: float) -> Expression:
        """Limit from above (1) or below (−1) the size of each flow, with the sign of its active power."""
        p, q = self._flows()
        flow = side * (-p if self.end else p) * casadi.sqrt(1 + q**2 / (p**2 + jump**2))
        kept = self._kept(lambda now: np.isfinite(self._limit(now, side)))
        return self._spread(
            self.opf.program.constrain(-np.inf, flow + kept, lambda now: self._limit(now, side))
        )

    def _limit(self, now: Network, side: int) -> Floats:
        limits = now.state.limits
        found: Floats = (-limits.low if side < 0 else limits.high)[self.end, self.rows] / now.base_ratio
        return found

    def _kept(self, holds: ByStep) -> Expression:
        """Return what each flow keeps clear of its limit: the margin, or minus an excess."""
        opf = self.opf
        if self.margin is None:
            return -_excess(opf, len(self.rows), holds, opf.network.base_ratio)

        def per_margin(now: Network) -> Floats:
            units: Floats = now.state.limits.units(now.state.grid, opf.form.reactive)[self.end, self.rows]
            return now.cost_scale / (units * now.base_ratio)

        return opf.program.parameters("weight", len(self.rows), per_margin) * self.margin

    def _flows(self) -> tuple[Expression, Expression]:
        """Return the power that enters each, over the voltage where the limit is on the current."""
        network, flow, end = self.opf.network, self.opf.flows["branches"], self.end
        at = np.searchsorted(network.lines.rows, self.rows)
        vm = take(self.opf.voltage.magnitude, (network.lines.end if end else network.lines.start)[at])
        on_current = constant(1.0 * network.state.limits.on_current[end, self.rows])
        p, q = (
            take(own, at) / (on_current * vm + (1 - on_current))
            for own in ((flow.pf, flow.qf), (flow.pt, flow.qt))[end]
        )
        return p, q

    def _spread(self, column: Expression) -> Expression:
        return add_up(column, self.rows, len(self.opf.network.grid.branches))


def _limit_voltages(opf: OpfBuilder, side: int) -> Expression:
    def limit(now: Network) -> Floats:
        buses = now.state.grid.buses
        return np.where(buses.status, buses.vmax if side > 0 else -buses.vmin, np.inf)

    vm = take(opf.voltage.magnitude, opf.network.own)
    excess = _excess(opf, vm.numel(), lambda now: np.isfinite(limit(now)), VOLTAGE_WEIGHT)
    return opf.program.constrain(-np.inf, side * vm - excess, limit)


def _excess(opf: OpfBuilder, count: int, where: ByStep, weight: float) -> Expression:
    """Add variables by which some limits may be passed, at the price of overloads times `weight`."""
    program = opf.program
    price = program.parameters(
        "price", 1, lambda now: weight * (now.tree.rules.overload_price or now.cost_scale) / now.cost_scale
    )
    # They are in money, so that the barrier keeps them clear of zero however high the price is.
    paid = program.variables("excess", count, 0.0, lambda now: np.where(where(now), np.inf, 0.0))
    opf.costs.append((paid, casadi.fmax(paid - TRACE * price, 0)))
    return paid / price


def monitored_duals(values: StateValues) -> Floats:
    """Return, for each branch, the sum of the multipliers of its monitored limits."""
    if "monitored" not in values:
        return np.zeros(values["flows"].shape[1])
    total: Floats = values["monitored"].reshape(2, 5, -1)[:, :3].sum(axis=(0, 1))
    return total


MONITORING = Component(add_support, add_links=add_limits)
