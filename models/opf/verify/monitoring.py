"""The check of monitored limits works out the flows that they limit from the voltages, in plain NumPy."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Complexes, Floats, sums_by
from tieline.models.grid.controls import as_set
from tieline.models.grid.limits import VOLTAGE_WEIGHT
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import OperatingState, StateValues
from tieline.models.opf.solution import Solution
from tieline.models.opf.verify.families import physics_of
from tieline.models.opf.verify.physics import branch_ends
from tieline.models.opf.verify.slopes import Slopes

_ONWARDS = np.array([[1.0], [-1.0]])  # Power that enters the to end runs backwards.


@dataclass(frozen=True)
class Monitored:
    """These are one state's flows and voltages, beside its limits. Flows have a row for each end."""

    state: OperatingState
    reactive: bool
    power: Complexes  # that enters each end
    at_ends: Floats  # the voltage by which it is divided, which is 1 where the limit is on power
    vm: Floats  # of the own buses, and 0 at one that is dark
    jump: float  # within which the solve rounded off the change of a flow's direction

    @classmethod
    def of(cls, state: OperatingState, own: StateValues, far: FarBuses, formulation: str) -> "Monitored":
        grid = as_set(state.grid, own["moves"]) if len(state.grid.controls) else state.grid
        physics, vm = physics_of(formulation)(grid, far, Solution.of(own)), own["vm"]
        ends = vm[np.array(branch_ends(grid, far))]
        power = np.where(grid.branches.status & (ends > 0).all(axis=0), [physics.from_end, physics.to_end], 0)
        at_ends = np.where(state.limits.on_current & physics.reactive & (ends > 0), ends, 1.0)
        jump = float(own["jump"][0]) if "jump" in own else 0.0
        return cls(state, physics.reactive, power, at_ends, vm[: len(grid.buses)], jump)

    @property
    def flows(self) -> Floats:
        """Return the size of each flow, with the sign of its active power from the from bus on."""
        flows: Floats = np.copysign(np.abs(self.power), _ONWARDS * self.power.real) / self.at_ends
        return flows

    @property
    def excess(self) -> Floats:
        """Return by how much each flow is past its limits, in p.u. It is negative within them."""
        limits = self.state.limits
        flows = (
            np.where(limits.low == -limits.high, self.flows, self._directed[0]) if self.jump else self.flows
        )
        return np.maximum(flows - limits.high, limits.low - flows)

    @property
    def loadings(self) -> Floats:
        """Return each branch's flow as a share of the limit that it runs towards, or NaN if it has none."""
        flows, limits = self.flows, self.state.limits
        limit = np.where(flows < 0, -limits.low, limits.high)
        limited = np.isfinite(limit) & (limit > 0)
        shares: Floats = np.fmax(
            *np.divide(np.abs(flows), limit, out=np.full(limit.shape, np.nan), where=limited)
        )
        return shares

    def beside(self, permanent: "Monitored") -> Floats:
        """Return the loadings by the permanent limits, or by this state's where a flow has none."""
        return np.where(np.isnan(found := permanent.loadings), self.loadings, found)

    @property
    def units(self) -> Floats:
        return self.state.limits.units(self.state.grid, self.reactive)

    @property
    def voltage_excess(self) -> Floats:
        """Return by how much each voltage is above its limit and, in a second row, below.

        A dark bus counts only if it has a load.
        """
        buses = self.state.grid.buses
        loaded = (buses.pd != 0) | (buses.qd != 0)
        counted = buses.status & np.where(self.vm > 0, self.reactive, loaded)
        return np.where(
            counted, [self.vm - buses.vmax, np.where(self.vm > 0, buses.vmin - self.vm, 1)], -np.inf
        )

    def worst_excess(self, margin: float = 0.0, voltages: bool = True) -> float:
        """Return the worst excess over any limit in p.u., if flows must keep this margin, in A or MW."""
        excesses = [(self.excess + margin / self.units).ravel(), self.voltage_excess.ravel()]
        return float(np.concatenate(excesses[: 1 + voltages]).max(initial=0))

    def add_slopes(self, own: StateValues, far: FarBuses, price: float | None, added: Slopes) -> None:
        """Add the limits' multipliers as tolls, and what they leave to be saved. An excess costs `price`."""
        limits, grid, margin = self.state.limits, self.state.grid, own.get("margin")
        on_size, from_above, from_below, on_p, on_q = own["monitored"].reshape(2, 5, -1).swapaxes(0, 1)
        (flow, slope), toll, duals = (
            self._directed,
            on_p + 1j * on_q,
            np.array([on_size, from_above, from_below]),
        )
        along = (np.conj(toll) * self.power).real / self.at_ends
        added.tolls += toll / self.at_ends + (from_above - from_below) * slope
        on_voltages = (
            -(along + (from_above - from_below) * flow) / self.at_ends * (limits.on_current & self.reactive)
        )
        ends, buses = np.concatenate(branch_ends(grid, far)), len(grid.buses)
        added.voltages += sums_by(ends, on_voltages.ravel(), buses)[:buses]
        # The toll of a limit in size must lie along the flow, and be as large as its multiplier allows.
        size = np.abs(self.power) / self.at_ends
        added.saving += float((np.abs(on_size * size - along) + np.maximum(np.abs(toll) - on_size, 0)).sum())
        if margin is None:
            added.saving += _slackness(duals.sum(axis=0), self.excess, price)
        else:
            excess = np.array([size - limits.high, flow - limits.high, limits.low - flow])
            added.saving += _slackness(duals, excess + margin[0] / self.units, None)
            # Both sides have a tie's multipliers, so each answers for the end at its own bus.
            added.common["margin"] = float((duals.sum(axis=0) / self.units).ravel() @ (ends < buses))
        added.voltages += own["voltage_duals"][0] - own["voltage_duals"][1]
        added.saving += _slackness(
            own["voltage_duals"], self.voltage_excess, price and VOLTAGE_WEIGHT * price
        )

    @property
    def _directed(self) -> tuple[Floats, Complexes]:
        """Return each flow with its jump rounded off, and that one's slope in the power."""
        p, q, jump = self.power.real, self.power.imag, self.jump
        base = p**2 + jump**2
        factor = np.sqrt(1 + q**2 / base)
        slope = factor - (p * q / base) ** 2 / factor + 1j * p * q / (base * factor)
        return _ONWARDS * p * factor / self.at_ends, _ONWARDS * slope / self.at_ends


def _slackness(duals: Floats, excess: Floats, price: float | None) -> float:
    """Return what some limits leave to be saved, if passing them has this price or is not allowed."""
    duals, excess = duals[np.isfinite(excess)], excess[np.isfinite(excess)]
    return float(np.abs((price or 0.0) * np.maximum(excess, 0) - duals * excess).sum())
