"""Every problem is a tree of operating states: the same grid, under other conditions or after an outage.

A snapshot has one state. A multi-period problem has one for each step, whose parent is the step before. A
security-constrained one adds a state for each contingency, whose parent is the intact grid of its step.

These classes hold input alone. The model and the check each work out the limits between states from it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.controls import without_curative
from tieline.models.grid.limits import FlowLimits
from tieline.models.grid.remedies import Instant
from tieline.models.grid.tables import Generators, Grid

NO_PARENT = -1
INTACT = -1  # in place of a contingency's number
SCHEDULE = -2  # likewise, for the intact grid's load flow before any action
# An outage may have a second state, after the curative actions. Its number is the outage's plus this.
SECOND_STATE = 1_000_000
MENDING = ("actions", "margin")  # the objectives that set out from a schedule
# A store is taken to reach its final energy at this share of its ratings, which leaves room for its losses.
USABLE_RATING = 0.9

StateKey = tuple[int, int]  # a step, and a contingency's number
StateValues = Mapping[str, Floats]  # one state's solution, by the names that the components give


@dataclass(frozen=True)
class Regulation:
    """A load flow shows which units are at their limits in one state. A solve takes that as given."""

    shares: Floats  # of the main island's imbalance, for each unit that is not at a limit
    offsets: Floats  # by which the others leave their set points. NaN for one that balances another island
    reactive: Floats  # what each unit gives, or NaN if it holds a voltage
    bounded: Bools  # the units that must hold their voltage within their limits, since they keep changing
    held: Ints  # the position of the bus that each unit would hold, and then its set point
    set_points: Floats
    dark: Bools  # the buses of islands that no load flow can balance. All is free there

    @property
    def voltages(self) -> Floats:
        """Return the voltage at which each bus is held, or NaN."""
        voltages, holding = np.full(len(self.dark), np.nan), np.isnan(self.reactive)
        voltages[self.held[holding]] = self.set_points[holding]
        return voltages


@dataclass(frozen=True)
class OperatingState:
    """This is the grid in one step, either intact or after one contingency."""

    grid: Grid
    step: int = 0
    contingency: int = INTACT
    hours: float = 1.0
    ramps: Floats | None = None  # each unit's own limit on its move into this step, or NaN
    outage: str = ""  # the contingency's name, if it is known here
    instant: Instant = "preventive"
    holds_voltages: bool = False  # whether units keep their set points, and so are not free to choose
    regulation: Regulation | None = None

    @property
    def key(self) -> StateKey:
        return self.step, self.contingency

    @property
    def intact(self) -> bool:
        return self.contingency == INTACT

    @property
    def parent(self) -> int:
        """Return the position of the state's parent in its tree, or `NO_PARENT`."""
        return self.step - 1 if self.intact else self.step

    @cached_property
    def limits(self) -> FlowLimits:
        return FlowLimits.of(self.grid, self.instant, self.outage)

    def without_actions(self) -> "OperatingState":
        """Return the state as screening poses it: a contingency that needs a curative action is
        not survived.
        """
        return replace(self, grid=without_curative(self.grid))


@dataclass(frozen=True)
class Carry:
    """It holds what the last step of one solve hands to the first step of the next."""

    span: Floats  # each unit's PMAX − PMIN, or NaN if it is not running
    pg: Floats
    energy: Floats

    @classmethod
    def of(cls, grid: Grid, values: StateValues) -> "Carry":
        return cls(running_ranges(grid), values["pg"], values.get("energy", np.zeros(0)))

    def after_a_gap(self) -> "Carry":
        """Keep only the energy, since it is not known what the units did in the meantime."""
        return replace(self, span=np.full(len(self.span), np.nan))


@dataclass(frozen=True)
class LinkingRules:
    """These are the user's rules for how far a state may be from its parent."""

    ramp: float | None = None  # as a share of PMAX − PMIN
    response: float = 0.0  # as a share of PMAX
    hours_left: float = 0.0  # of the series, after the last step
    carry: Carry | None = None
    rated: Generators | None = None  # the units as the case has them, before any conditions
    objective: str = "cost"
    voltages: str = "free"
    offered: bool = False  # whether offers balance the intact grid. Otherwise all units share its imbalance
    overload_price: float | None = None  # per hour and p.u. With None, no limit may be broken
    system_size: float = 1.0  # about the whole grid's load, in p.u.

    @property
    def mending(self) -> bool:
        """Tell whether units keep to a schedule, and share the imbalance."""
        return self.objective in MENDING

    def shares_imbalance(self, state: OperatingState) -> bool:
        return self.mending and not (state.intact and self.offered)


@dataclass(frozen=True)
class StateTree:
    """These are the states of one problem.

    The steps come first and in order, so a step's number is its position.
    """

    states: tuple[OperatingState, ...]
    rules: LinkingRules = field(default_factory=LinkingRules)

    @classmethod
    def snapshot(cls, grid: Grid) -> "StateTree":
        return cls((OperatingState(grid),))

    @classmethod
    def of_steps(
        cls,
        grids: Sequence[Grid],
        hours: Sequence[float],
        conditions: Sequence[Conditions],
        rules: LinkingRules,
    ) -> "StateTree":
        """Make the tree of the intact grid alone. Each sequence has an item for each step."""
        steps = enumerate(zip(grids, hours, conditions, strict=True))
        held = rules.voltages == "scheduled"
        states = (
            OperatingState(grid, k, INTACT, length, own.ramps(grid), holds_voltages=held)
            for k, (grid, length, own) in steps
        )
        return cls(tuple(states), rules)

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def steps(self) -> int:
        return sum(state.intact for state in self.states)

    @property
    def parents(self) -> tuple[int, ...]:
        return tuple(state.parent for state in self.states)

    @property
    def carried(self) -> StateValues:
        """Return the values that the first step sets out from."""
        if carry := self.rules.carry:
            return {"pg": carry.pg, "energy": carry.energy}
        return {"energy": self.states[0].grid.stores.energy}

    def after(self, key: StateKey, grid: Grid, outage: str = "") -> OperatingState:
        """Make the state in which a contingency has left this grid."""
        instant, hours = instant_of(key[1], self.rules.mending), self.states[key[0]].hours
        held = self.rules.voltages != "free" or instant == "outage"
        return OperatingState(grid, *key, hours, outage=outage, instant=instant, holds_voltages=held)

    def lasting(self, first: OperatingState) -> OperatingState:
        """Return an outage's second state, in which the permanent limits hold, if nothing is done."""
        lines = replace(first.grid.branches, rate=self.states[first.step].grid.branches.rate)
        number = first.contingency + SECOND_STATE
        return replace(
            first, grid=replace(first.grid, branches=lines), contingency=number, instant="curative"
        )

    def with_states(self, states: Iterable[OperatingState]) -> "StateTree":
        return replace(self, states=(*self.states, *states))


def stays_near_set_points(objective: str, voltages: str) -> bool:
    """Tell whether free set points are drawn to the given ones. A plain least cost has no use for those."""
    return objective != "cost" or voltages != "free"


def instant_of(number: int, mending: bool) -> Instant:
    """Under the other objectives an outage has just one state, in which actions may be taken."""
    if number < 0:
        return "preventive"
    return "outage" if mending and number < SECOND_STATE else "curative"


def running_ranges(grid: Grid) -> Floats:
    """Return each unit's PMAX − PMIN, or NaN if it is off or its bus is not energised."""
    units, buses = grid.generators, grid.buses
    running = units.status
    if not buses.status.all():
        running = running & np.isin(units.bus, buses.number[buses.status])
    return np.where(running, units.pmax - units.pmin, np.nan)
