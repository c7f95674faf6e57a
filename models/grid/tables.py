"""These tables hold a grid as the models see it, per unit and in radians.

Equipment names its buses by their numbers in the case file. An absent limit is ±inf. Units and branches
that are off have a row too, since conditions may turn them on: `topology.in_service` leaves them out.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np

from tieline.arrays import Bools, Complexes, Floats, Ints, Texts
from tieline.models.grid.remedies import NO_REMEDIES, Remedies

# p.u. A branch with less is a breaker: its flow is an unknown of its own, not a voltage drop over nothing.
BREAKER_IMPEDANCE = 2e-6


@dataclass(frozen=True)
class Declared:
    """It holds what a table declares of a column.

    Rebasing, conditions and fingerprints all follow from it.
    """

    power: int = 0  # its unit is p.u. of power to this exponent: 1 for an admittance, −1 for an impedance
    condition: str = ""  # the column of a conditions file that replaces it
    # Whether it enters a grid's fingerprint. Stored studies have fingerprints from before the columns that
    # count only "if used", so those must leave no trace while they are empty or zero.
    fingerprint: Literal["always", "if used", "never"] = "always"
    digested: bool = True  # whether it enters the digest of a series, which stored journals must still match


_PLAIN = (Declared(),)
_LABEL = Declared(fingerprint="never", digested=False)
PREVENTIVE, CURATIVE = 1, 2  # the bits of a unit's `timing`


def _scheduled(power: int = 0, condition: str = "") -> Declared:
    """Declare a column of the schedule, which no stored fingerprint or digest has."""
    return Declared(power, condition, fingerprint="never", digested=False)


def columns_of(table: Any) -> dict[str, Declared]:
    """Return what is declared of each column of a table, or of a table's class."""
    return {column.name: getattr(column.type, "__metadata__", _PLAIN)[0] for column in fields(table)}


@dataclass(frozen=True)
class Buses:
    number: Ints
    pd: Annotated[Floats, Declared(power=1, condition="pd_mw", fingerprint="never")]
    qd: Annotated[Floats, Declared(power=1, condition="qd_mvar", fingerprint="never")]
    gs: Annotated[Floats, Declared(power=1)]
    bs: Annotated[Floats, Declared(power=1)]
    vmin: Floats
    vmax: Floats
    reference: Bools
    angle: Floats  # where a reference bus is held
    area: Annotated[Ints, Declared(fingerprint="never")]
    zone: Annotated[Ints, Declared(fingerprint="never")]
    name: Annotated[Texts, Declared(fingerprint="never")]  # empty where the case gives none, as in all tables
    status: Annotated[Bools, Declared(fingerprint="never")]  # off while its island has nothing to do
    title: Annotated[Texts, _LABEL]  # a name for people, where `name` is an identifier, as in all tables

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True)
class Costs:
    """A unit's cost per hour is a polynomial in its output x, plus the highest of its lines if it has any."""

    polynomial: Floats  # one row per unit; column k multiplies x**k; at least one column
    unit: Ints  # per line, the position of the unit that it belongs to
    slope: Floats
    intercept: Floats

    def times(self, factor: Floats) -> "Costs":
        """Return each unit's cost multiplied by its own factor. Every line keeps its place."""
        per_line = factor[self.unit]
        return Costs(
            self.polynomial * factor[:, None], self.unit, self.slope * per_line, self.intercept * per_line
        )

    def tilted(self, slope: Floats) -> "Costs":
        """Return the costs with something added to each unit's slope."""
        polynomial = np.pad(self.polynomial, ((0, 0), (0, max(2 - self.polynomial.shape[1], 0))))
        polynomial[:, 1] += slope
        return replace(self, polynomial=polynomial)

    def of(self, output: Floats) -> Floats:
        """Return each unit's cost. `output` may have several rows, each with a value per unit."""
        highest = np.full(output.shape, -np.inf)
        np.maximum.at(highest.T, self.unit, (self.slope * output[..., self.unit] + self.intercept).T)
        total: Floats = np.where(np.isfinite(highest), highest, 0.0)
        for power, coefficients in enumerate(self.polynomial.T):
            total += coefficients * output**power
        return total


@dataclass(frozen=True)
class Curves:
    """Capability curves and dispatchable loads' power factors read low ≤ p_weight·p + q_weight·q ≤ high."""

    generator: Ints  # position in Generators
    p_weight: Floats  # (p_weight, q_weight) has length 1
    q_weight: Floats
    low: Annotated[Floats, Declared(power=1)]
    high: Annotated[Floats, Declared(power=1)]


@dataclass(frozen=True)
class Generators:
    row: Annotated[Ints, Declared(fingerprint="never")]  # in the undivided case file, from 1
    bus: Ints
    pmin: Annotated[Floats, Declared(power=1, condition="pmin_mw")]
    pmax: Annotated[Floats, Declared(power=1, condition="pmax_mw")]
    qmin: Annotated[Floats, Declared(power=1, condition="qmin_mvar")]
    qmax: Annotated[Floats, Declared(power=1, condition="qmax_mvar")]
    p_cost: Costs
    q_cost: Costs
    curves: Curves
    status: Annotated[Bools, Declared(condition="status", fingerprint="never")]
    name: Annotated[Texts, Declared(fingerprint="never")]
    title: Annotated[Texts, _LABEL]
    exchange: Annotated[Bools, _LABEL]  # whether it is the schedule of a boundary line that has no partner
    p_set: Annotated[Floats, _scheduled(1, "p_mw")]
    q_set: Annotated[Floats, _scheduled(1)]  # which it gives while it holds no voltage
    v_set: Annotated[Floats, _scheduled(0, "v_pu")]  # NaN if it holds no voltage
    regulated: Annotated[Ints, _scheduled()]  # the bus of `v_set`, which is one of its own region's
    given: Annotated[Bools, _scheduled()]  # whether its output is part of the data, as a load is
    # These are the prices of leaving `p_set`, or NaN if it does not move that way.
    up_price: Annotated[Floats, _scheduled(-1, "up_per_mwh")]
    down_price: Annotated[Floats, _scheduled(-1, "down_per_mwh")]  # negative if it pays back
    timing: Annotated[Floats, _scheduled(0, "when")]  # of that offer: PREVENTIVE, CURATIVE or their sum

    def __len__(self) -> int:
        return len(self.row)

    @property
    def restless(self) -> Bools:
        """Tell which units' limits do not let them rest at zero."""
        return (self.pmin > 0) | (self.pmax < 0) | (self.qmin > 0) | (self.qmax < 0)

    @property
    def p_limits(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper limits.

        Both are 0 for a unit that is off, here and in `q_limits`.
        """
        return np.where(self.status, self.pmin, 0.0), np.where(self.status, self.pmax, 0.0)

    @property
    def q_limits(self) -> tuple[Floats, Floats]:
        return np.where(self.status, self.qmin, 0.0), np.where(self.status, self.qmax, 0.0)

    def cut_by_curves(self) -> Bools:
        """Tell, for each curve, whether it rules out some of what its unit's limits allow."""
        curves, at = self.curves, self.curves.generator
        with np.errstate(invalid="ignore", over="ignore"):  # a weight of 0 on an infinite limit
            p = np.nan_to_num(curves.p_weight * np.array([self.pmin[at], self.pmax[at]]))
            q = np.nan_to_num(curves.q_weight * np.array([self.qmin[at], self.qmax[at]]))
            least, most = p.min(axis=0) + q.min(axis=0), p.max(axis=0) + q.max(axis=0)
        cuts: Bools = self.status[at] & ((least < curves.low - 1e-11) | (most > curves.high + 1e-11))
        return cuts


@dataclass(frozen=True)
class Branches:
    row: Annotated[Ints, Declared(fingerprint="never")]
    from_bus: Ints
    to_bus: Ints
    r: Annotated[Floats, Declared(power=-1)]
    x: Annotated[Floats, Declared(power=-1)]
    b: Annotated[Floats, Declared(power=1)]
    tap: Floats  # 1 where the file has 0
    shift: Floats
    rate: Annotated[Floats, Declared(power=1, condition="rate_mva")]
    angle_min: Floats
    angle_max: Floats
    status: Annotated[Bools, Declared(condition="status", fingerprint="never")]
    name: Annotated[Texts, Declared(fingerprint="never")]
    # These admittances lie beside the charging, on the π section's side of the transformer.
    shunt_from: Annotated[Complexes, Declared(power=1, fingerprint="if used")]
    shunt_to: Annotated[Complexes, Declared(power=1, fingerprint="if used")]
    # Where this is above 0, the end's current is limited to this × rate, and its apparent power is not.
    current_from: Annotated[Floats, Declared(fingerprint="if used")]
    current_to: Annotated[Floats, Declared(fingerprint="if used")]
    title: Annotated[Texts, _LABEL]
    kv_from: Annotated[Floats, _LABEL]  # the base voltages, which turn p.u. into amperes
    kv_to: Annotated[Floats, _LABEL]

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
        """Return 1/z, or 0 for a breaker."""
        return np.divide(1, self.impedance, out=np.zeros(len(self), np.complex128), where=~self.is_breaker)

    @property
    def admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return Yff, Yft, Ytf and Ytt. A branch that is off has none, and a breaker has only its shunts."""
        series = self.status * self.series_admittance
        ratio, charging = self.tap * np.exp(1j * self.shift), 0.5j * self.b
        yff = (series + self.status * (charging + self.shunt_from)) / self.tap**2
        ytt = series + self.status * (charging + self.shunt_to)
        return yff, -series / ratio.conj(), -series / ratio, ytt

    def limits(self, vm_from: Floats | float, vm_to: Floats | float) -> tuple[Floats, Floats]:
        """Return the limits on the apparent power at each end, at these voltages."""
        return (
            self.rate * np.where(self.current_from > 0, self.current_from * vm_from, 1.0),
            self.rate * np.where(self.current_to > 0, self.current_to * vm_to, 1.0),
        )


@dataclass(frozen=True)
class DcLines:
    """pf leaves the from bus and pf − loss0 − loss1·pf enters the to bus. qf and qt are both injections."""

    row: Annotated[Ints, Declared(fingerprint="never")]
    from_bus: Ints
    to_bus: Ints
    pmin: Annotated[Floats, Declared(power=1)]  # on pf
    pmax: Annotated[Floats, Declared(power=1)]
    qf_min: Annotated[Floats, Declared(power=1)]
    qf_max: Annotated[Floats, Declared(power=1)]
    qt_min: Annotated[Floats, Declared(power=1)]
    qt_max: Annotated[Floats, Declared(power=1)]
    loss0: Annotated[Floats, Declared(power=1)]
    loss1: Floats
    cost: Costs  # of pf
    name: Annotated[Texts, _LABEL]
    title: Annotated[Texts, _LABEL]
    pf_set: Annotated[Floats, _scheduled(1)]
    qf_set: Annotated[Floats, _scheduled(1)]
    qt_set: Annotated[Floats, _scheduled(1)]

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True)
class Stores:
    """These are the stores of energy that are in service. To the network, each is one of the generators.

    Energy is in p.u. times hours. Reactive power counts as drawn from the bus.
    """

    row: Ints  # of the case's storage table or, for a store that the case has as a unit, of that unit
    unit: Ints  # its row among the units: minus its own, unless the case has it as a unit
    bus: Ints
    energy: Annotated[Floats, Declared(power=1)]  # before the first step
    final: Annotated[Floats, Declared(power=1)]  # after the last, or NaN if that is free
    least: Annotated[Floats, Declared(power=1)]
    most: Annotated[Floats, Declared(power=1)]
    charge: Annotated[Floats, Declared(power=1)]  # the most power that goes in, and that comes out
    discharge: Annotated[Floats, Declared(power=1)]
    charge_efficiency: Floats
    discharge_efficiency: Floats
    rating: Annotated[Floats, Declared(power=1)]  # of the apparent power at the bus
    qmin: Annotated[Floats, Declared(power=1)]
    qmax: Annotated[Floats, Declared(power=1)]
    r: Annotated[Floats, Declared(power=-1)]
    x: Annotated[Floats, Declared(power=-1)]
    p_loss: Annotated[Floats, Declared(power=1)]
    q_loss: Annotated[Floats, Declared(power=1)]

    def __len__(self) -> int:
        return len(self.row)

    @classmethod
    def of(cls, row: Ints, **given: Any) -> "Stores":
        """Make stores from some columns. The others are those of a store with no limits and no losses."""
        ideal = dict.fromkeys(("charge", "discharge", "rating", "qmax"), np.inf) | {"qmin": -np.inf}
        ideal |= {"final": np.nan, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
        columns: dict[str, Any] = {name: np.full(len(row), ideal.get(name, 0.0)) for name in columns_of(cls)}
        columns |= {"row": row, "unit": row, "bus": row} | given
        return cls(**columns)

    @classmethod
    def none(cls) -> "Stores":
        return cls.of(np.zeros(0, dtype=np.int64))

    def at(self, grid: "Grid") -> "Stores":
        """Return the stores that stand at the grid's own buses."""
        own = np.isin(self.bus, grid.buses.number)
        return Stores(**{name: column[own] for name, column in vars(self).items()})

    def units_in(self, grid: "Grid") -> Ints:
        """Return the stores' positions among the generators of a grid that has a unit for each."""
        return positions(grid.generators.row, self.unit)


NO_STORES = Stores.none()


class Control(NamedTuple):
    """This is one row of `Controls`."""

    kind: int
    element: int
    name: str
    given: float
    low: float
    high: float
    preventive: bool = True
    curative: bool = False
    cost: float = 0.0
    steps: tuple[float, ...] = ()
    first_position: float = np.nan
    reach: float = np.inf


@dataclass(frozen=True)
class Controls:
    """These are the settings of devices that the optimisation may move.

    They are in the units that users see.
    """

    kind: Ints  # its position in `controls.CONTROL_KINDS`
    element: Ints  # the row of a branch or a DC line, or the number of a bus
    name: Annotated[Texts, Declared(fingerprint="never")]  # of the device, if it has one
    given: Floats  # the setting that the model has
    low: Floats
    high: Floats
    preventive: Bools  # whether it may move in the intact grid
    curative: Bools  # whether it may move after an outage
    cost: Floats  # of one unit of move, per hour
    # For each, a tuple of its settings at one position after another, which is empty if it is continuous.
    # They may rise or fall. Only those between `low` and `high` can be chosen.
    steps: Annotated[Texts, _LABEL]
    first_position: Annotated[Floats, _LABEL]  # the source's number for the first of those, or NaN
    reach: Annotated[Floats, _LABEL]  # how far a curative move may go. Only a plan sets this

    def __len__(self) -> int:
        return len(self.kind)

    @classmethod
    def of(cls, rows: Iterable[Control] = ()) -> "Controls":
        """Make the table from its rows. They are sorted, so that every region has its own in one order."""
        types = (np.int64, np.int64, object, float, float, float, bool, bool, float, object, float, float)
        ordered = sorted(Control(*row) for row in rows)
        return cls(*(np.fromiter((row[k] for row in ordered), own) for k, own in enumerate(types)))


NO_CONTROLS = Controls.of()


@dataclass(frozen=True)
class FlowTerms:
    """Each adds to an interface a factor times the active power that enters one end of a branch."""

    interface: Ints  # position in Interfaces
    is_dc: Bools  # whether it is a DC line's
    row: Ints
    end: Ints  # 0 for the from end, and 1 for the to end
    factor: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, ...]]) -> "FlowTerms":
        return cls(*_columns(rows, np.int64, bool, np.int64, np.int64, float))


@dataclass(frozen=True)
class NetExports:
    """Each adds to an interface a factor times a region's export. With the ties, it becomes terms."""

    interface: Ints
    region: Annotated[Texts, Declared(fingerprint="never")]
    factor: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, ...]]) -> "NetExports":
        return cls(*_columns(rows, np.int64, object, float))


@dataclass(frozen=True)
class Interfaces:
    """These are limits on sums of flows. A region has them all, but only the terms of its own equipment."""

    name: Annotated[Texts, Declared(fingerprint="never")]
    low: Annotated[Floats, Declared(power=1)]
    high: Annotated[Floats, Declared(power=1)]
    terms: FlowTerms
    exports: NetExports

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True)
class ReserveOffers:
    """Each puts a unit in a zone. A unit has one reserve, which counts in all its zones and is paid once."""

    zone: Ints  # position in Reserves
    generator: Ints  # its row
    price: Annotated[Floats, Declared(power=-1)]
    most: Annotated[Floats, Declared(power=1)]

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, ...]]) -> "ReserveOffers":
        return cls(*_columns(rows, np.int64, np.int64, float, float))


@dataclass(frozen=True)
class Reserves:
    """These are the zones of reserve. A region has them all, but only the offers of its own units."""

    name: Annotated[Texts, Declared(fingerprint="never")]
    required: Annotated[Floats, Declared(power=1)]
    offers: ReserveOffers

    def __len__(self) -> int:
        return len(self.name)


def _columns(rows: Iterable[tuple[Any, ...]], *types: type) -> list[Any]:
    listed = list(rows)
    return [np.fromiter((row[k] for row in listed), own) for k, own in enumerate(types)]


_Members = TypeVar("_Members", FlowTerms, ReserveOffers)


def rows_where(members: _Members, kept: Bools) -> _Members:
    return replace(members, **{name: column[kept] for name, column in vars(members).items()})


NO_INTERFACES = Interfaces(np.zeros(0, object), np.zeros(0), np.zeros(0), FlowTerms.of(()), NetExports.of(()))
NO_RESERVES = Reserves(np.zeros(0, object), np.zeros(0), ReserveOffers.of(()))


@dataclass(frozen=True)
class Grid:
    """This is a whole grid, or one region of it. A region's ties end at buses that are not in `buses`."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dclines: DcLines
    stores: Annotated[Stores, Declared(fingerprint="if used")] = NO_STORES  # which only a horizon models
    controls: Annotated[Controls, Declared(fingerprint="if used")] = NO_CONTROLS
    remedies: Annotated[Remedies, _LABEL] = NO_REMEDIES
    interfaces: Annotated[Interfaces, Declared(fingerprint="if used")] = NO_INTERFACES
    reserves: Annotated[Reserves, Declared(fingerprint="if used")] = NO_RESERVES

    def with_loads(self, pd: Floats, qd: Floats) -> "Grid":
        return replace(self, buses=replace(self.buses, pd=pd, qd=qd))


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Return where each of `wanted` stands in `numbers`, or -1 where it does not."""
    if len(numbers) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(numbers, kind="stable")
    found = order[np.minimum(np.searchsorted(numbers, wanted, sorter=order), len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1)


def identifying_columns(table: Any, every_column: bool = False) -> Iterator[Any]:
    """Yield the columns of a grid or a table that enter its fingerprint, or else every column
    that is used.
    """
    if isinstance(table, tuple):
        for item in table:
            yield from identifying_columns(item, every_column)
    elif not is_dataclass(table):
        yield table
    else:
        for name, facts in columns_of(table).items():
            if not facts.digested:
                continue
            column = getattr(table, name)
            if isinstance(column, np.ndarray):
                used = every_column or bool(column.any())
            else:
                used = facts.fingerprint != "if used" or len(column) > 0
            if facts.fingerprint == "always" or (used and (every_column or facts.fingerprint == "if used")):
                yield from identifying_columns(column, every_column)
