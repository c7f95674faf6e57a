"""A grid as the models see it: per unit and radians.

Equipment names its buses by their numbers in the case file. An absent limit is ±inf. Units and branches
that are off have a row too, since conditions may turn them on: `topology.in_service` leaves them out.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Complexes, Floats, Ints, Texts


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

    def borne_by(self, units: Bools) -> "Costs":
        """The same, with all other units free of cost."""
        kept = units[self.unit]
        return Costs(
            self.polynomial * units[:, None], self.unit[kept], self.slope[kept], self.intercept[kept]
        )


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
