"""A state's solution and its multipliers go by name, per unit and in radians."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from tieline.arrays import Complexes, Floats, Ints
from tieline.models.grid.regions.elements import Elements
from tieline.models.grid.states import StateValues
from tieline.models.grid.tables import Grid

OWN_MULTIPLIERS = 5


@dataclass(frozen=True)
class Quantity:
    """This is one named array of a state's solution, as a component declares it."""

    name: str
    over: str  # the set of elements that it has a column for, as `elements_of` names it
    rows: int = 1  # with just one, the array is a vector
    power: int = 1  # its unit is p.u. of power to this exponent or, for a multiplier, money per that
    dual: bool = False  # whether it is a multiplier
    border: tuple[str, ...] = ()  # what its first rows are called when a neighbour needs them
    # Each region that models a tie has its own multipliers of the tie's constraints, and they add up.
    additive: bool = False


class ValueLayout:
    """A program gives all its quantities end to end in one vector. This finds them again by name."""

    def __init__(self, quantities: Sequence[Quantity], elements: Mapping[str, Elements]) -> None:
        self.quantities, self.elements = tuple(quantities), elements
        self._places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.size = 0
        for quantity in quantities:
            count = len(elements[quantity.over].keys)
            shape = (count,) if quantity.rows == 1 else (quantity.rows, count)
            self._places[quantity.name] = slice(self.size, self.size + quantity.rows * count), shape
            self.size += quantity.rows * count

    def named(self, vector: Floats) -> dict[str, Floats]:
        """Return a view of each quantity in the vector."""
        return {name: vector[span].reshape(shape) for name, (span, shape) in self._places.items()}

    def positions(self, quantity: Quantity) -> Ints:
        """Return where a quantity stands in the vector, as a matrix with a column for each element."""
        span = self._places[quantity.name][0]
        return np.arange(span.start, span.stop).reshape(quantity.rows, -1)


def link_duals(name: str) -> str:
    """Return the name of the multipliers of the constraint that links a quantity to the parent state."""
    return f"{name}_link_duals"


@dataclass(frozen=True)
class Solution:
    """Its columns are in the order of a grid's tables.

    For a region, its far buses' voltages follow its own.
    """

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    branches: Floats  # four rows: pf, qf, pt and qt, each entering the branch
    dclines: Floats  # the same four, but pt leaves the line, and qf and qt are injections, as in MATPOWER
    imbalance: Floats  # two rows: the active and the reactive power that each own bus lacks

    @classmethod
    def of(cls, values: StateValues) -> "Solution":
        return cls(**{column.name: values[column.name] for column in fields(cls)})

    def of_service(self, grid: Grid) -> "Solution":
        """Leave out the units and the branches that `in_service` leaves out of the grid."""
        units, branches = grid.generators.status, grid.branches.status
        return replace(self, pg=self.pg[units], qg=self.qg[units], branches=self.branches[:, branches])


@dataclass(frozen=True)
class Multipliers:
    """Each is in cost per hour, for one more unit of what it belongs to."""

    prices: Floats  # two rows: of active and of reactive load at each bus, the far ones included
    curves: Floats  # of the generators' curves; positive at an upper bound
    flows: Floats  # two rows: of the limit on each branch's apparent power, at its from end and its to end
    # Per branch, those of the formulation's own constraints. With angles, the first row is of the limits on
    # their difference. The relaxation gives its constraints' pull on |Vf|², |Vt|², and the real and the
    # imaginary part of Vf·conj(Vt), and last their slacks times their multipliers.
    own: Floats
    # Two rows: what other constraints add to the price of the complex power that enters each end of a branch.
    tolls: Complexes | None = None

    @classmethod
    def of(cls, values: StateValues, tolls: Complexes | None = None) -> "Multipliers":
        return cls(values["prices"], values["curves"], values["flows"], values["own"], tolls)

    def of_service(self, grid: Grid) -> "Multipliers":
        units, branches = grid.generators, grid.branches.status
        curves = self.curves[units.status[units.curves.generator]]
        tolls = None if self.tolls is None else self.tolls[:, branches]
        return Multipliers(self.prices, curves, self.flows[:, branches], self.own[:, branches], tolls)
