"""A grid as the models see it: per unit and radians.

Equipment names its buses by their numbers in the case file. An absent limit is ±inf. Units and branches
that are off have a row too, since conditions may turn them on: `topology.in_service` leaves them out.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Complexes, Floats, Ints, Texts

# p.u. A branch with less is a breaker: its flow is an unknown of its own, not a voltage drop over nothing.
BREAKER_IMPEDANCE = 2e-6


@dataclass(frozen=True)
class Buses:
    number: Ints
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vmin: Floats
    vmax: Floats
    reference: Bools
    angle: Floats  # where a reference bus is held
    area: Ints
    zone: Ints
    name: Texts  # empty where the case gives none, like those of units and branches
    status: Bools  # off in a step whose outages leave its island with nothing to do

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True)
class Costs:
    """Cost per hour of each unit's output x: its polynomial, plus the highest of its lines if it has any."""

    polynomial: Floats  # one row per unit; column k multiplies x**k; at least one column
    unit: Ints  # per line, the position of the unit that it belongs to
    slope: Floats
    intercept: Floats

    def times(self, factor: Floats) -> "Costs":
        """Each unit's cost multiplied by its own factor. Every line keeps its place."""
        per_line = factor[self.unit]
        return Costs(
            self.polynomial * factor[:, None], self.unit, self.slope * per_line, self.intercept * per_line
        )

    def of(self, output: Floats) -> Floats:
        """Each unit's cost. `output` may have several rows, each with a value per unit."""
        highest = np.full(output.shape, -np.inf)
        np.maximum.at(highest.T, self.unit, (self.slope * output[..., self.unit] + self.intercept).T)
        total: Floats = np.where(np.isfinite(highest), highest, 0.0)
        for power, coefficients in enumerate(self.polynomial.T):
            total += coefficients * output**power
        return total


@dataclass(frozen=True)
class Curves:
    """low ≤ p_weight·p + q_weight·q ≤ high: capability curves, and dispatchable loads' power factors."""

    generator: Ints  # position in Generators
    p_weight: Floats  # (p_weight, q_weight) has length 1
    q_weight: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Generators:
    row: Ints  # in the undivided case file, from 1
    bus: Ints
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    p_cost: Costs
    q_cost: Costs
    curves: Curves
    status: Bools
    name: Texts

    def __len__(self) -> int:
        return len(self.row)

    @property
    def p_limits(self) -> tuple[Floats, Floats]:
        """Both 0 for a unit that is off, like the next."""
        return np.where(self.status, self.pmin, 0.0), np.where(self.status, self.pmax, 0.0)

    @property
    def q_limits(self) -> tuple[Floats, Floats]:
        return np.where(self.status, self.qmin, 0.0), np.where(self.status, self.qmax, 0.0)

    def cut_by_curves(self) -> Bools:
        """Per curve, whether it rules out some of what its unit's limits allow."""
        curves, at = self.curves, self.curves.generator
        with np.errstate(invalid="ignore", over="ignore"):  # a weight of 0 on an infinite limit
            p = np.nan_to_num(curves.p_weight * np.array([self.pmin[at], self.pmax[at]]))
            q = np.nan_to_num(curves.q_weight * np.array([self.qmin[at], self.qmax[at]]))
            least, most = p.min(axis=0) + q.min(axis=0), p.max(axis=0) + q.max(axis=0)
        cuts: Bools = self.status[at] & ((least < curves.low - 1e-11) | (most > curves.high + 1e-11))
        return cuts


@dataclass(frozen=True)
class Branches:
    row: Ints
    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    b: Floats
    tap: Floats  # 1 where the file has 0
    shift: Floats
    rate: Floats
    angle_min: Floats
    angle_max: Floats
    status: Bools
    name: Texts
    shunt_from: Complexes  # admittances beside the charging, on the π section's side of the transformer
    shunt_to: Complexes
    # Where this is above 0, the end's current is limited to this × rate, and its apparent power is not.
    current_from: Floats
    current_to: Floats

    def __len__(self) -> int:
        return len(self.row)

    @property
    def impedance(self) -> Complexes:
        return self.r + 1j * self.x

    @property
    def is_breaker(self) -> Bools:
        return np.hypot(self.r, self.x) < BREAKER_IMPEDANCE

    @property
    def series_admittance(self) -> Complexes:
        """0 for a breaker."""
        return np.divide(1, self.impedance, out=np.zeros(len(self), np.complex128), where=~self.is_breaker)

    def limits(self, vm_from: Floats | float, vm_to: Floats | float) -> tuple[Floats, Floats]:
        """On the apparent power at each end, at these voltages."""
        return (
            self.rate * np.where(self.current_from > 0, self.current_from * vm_from, 1.0),
            self.rate * np.where(self.current_to > 0, self.current_to * vm_to, 1.0),
        )


@dataclass(frozen=True)
class DcLines:
    """pf leaves the from bus and pf − loss0 − loss1·pf enters the to bus. qf and qt are both injections."""

    row: Ints
    from_bus: Ints
    to_bus: Ints
    pmin: Floats  # on pf
    pmax: Floats
    qf_min: Floats
    qf_max: Floats
    qt_min: Floats
    qt_max: Floats
    loss0: Floats
    loss1: Floats
    cost: Costs  # of pf

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True)
class Grid:
    """A whole grid, or one region of it. A region's ties end at buses that are not in `buses`."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dclines: DcLines

    def with_loads(self, pd: Floats, qd: Floats) -> "Grid":
        return replace(self, buses=replace(self.buses, pd=pd, qd=qd))


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands in `numbers`, or -1 where it does not."""
    if len(numbers) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(numbers, kind="stable")
    found = order[np.minimum(np.searchsorted(numbers, wanted, sorter=order), len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1)
