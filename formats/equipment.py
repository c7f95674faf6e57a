"""Readers of other tools' networks gather equipment one piece at a time, and make a case of it here."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.cases.case import Case, Cells, Device, Field
from tieline.models.grid.cases.columns import POLYNOMIAL, PQ, PV, REF, Branch, Bus, DcLine, Gen
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.controls import HELD

CostRow = tuple[float, ...]  # a row of gencost

NO_VOLTAGE_LIMITS = (0.0, 2.0)
DEFAULT_VOLTAGE_LIMITS = (0.9, 1.1)
UNLIMITED_END = 10.0  # the share of a branch's rating at an end that has none: the other end binds first

_NO_COST: CostRow = (POLYNOMIAL, 0, 0, 1, 0)
_ALMOST_ZERO_MW = 1e-10


@dataclass(eq=False)
class Node:
    """This is a bus. Its load and its shunt are what they draw at 1 p.u., in MW + j MVAr."""

    name: str
    kv: float
    number: int = -1
    vmin: float = NO_VOLTAGE_LIMITS[0]
    vmax: float = NO_VOLTAGE_LIMITS[1]
    load: complex = 0j
    shunt: complex = 0j
    angle: float | None = None  # in degrees, at a reference bus
    area: int = 1
    zone: float = 1
    # Each kind becomes the field bus_KIND. A `title` is a name for people, where `name` is an identifier.
    labels: dict[str, str] = field(default_factory=dict)
    voltage: complex | None = None  # in the model's saved state, in p.u.
    saved_load: complex = 0j  # what it draws in that state beyond `load`
    # Those parts of the shunt that have names: each with the MVAr that it gives now, and at its other steps.
    shunt_devices: list[tuple[str, float, list[float]]] = field(default_factory=list)
    stepless: set[str] = field(default_factory=set)  # those of them that take any setting within their steps
    parted: bool = False  # whether it is a bus of its own only because a closed switch is kept


@dataclass(eq=False)
class Unit:
    """A unit is whatever injects power. Set points and limits are in MW and MVAr."""

    name: str
    node: Node
    set_point: complex
    p_limits: tuple[float, float]
    q_limits: tuple[float, float]
    on: bool = True
    given: bool = False  # see gen_given in GEN_FIELDS
    p_cost: CostRow | None = None
    q_cost: CostRow | None = None
    capability: list[tuple[float, float, float]] = field(default_factory=list)  # see gen_capability
    energy: tuple[float, float, float] = (0.0, 0.0, 0.0)  # see gen_storage
    title: str = ""
    voltage: float | None = None  # its set point, in p.u. of the bus that it regulates
    regulated: Node | None = None  # that bus, if it is not its own
    saved: complex | None = None  # what it gives in the saved state, if not its set point. A part may be NaN

    @classmethod
    def fixed(cls, name: str, node: Node, power: complex, on: bool = True) -> "Unit":
        return cls(name, node, power, (power.real, power.real), (power.imag, power.imag), on, given=True)

    def follow_curve(self, points: Iterable[tuple[float, float, float]]) -> bool:
        """Keep q between the lines through the (p, lowest q, highest q), and tell whether that is exact.

        A curve that bends inwards is narrowed, away from the set point, until it is convex.
        """
        p, lowest, highest = np.array(sorted(points)).T
        low, high = (
            limit if np.isfinite(limit) else end for limit, end in zip(self.p_limits, p[[0, -1]], strict=True)
        )
        corners = np.unique(np.r_[low, p[(p > low) & (p < high)], high])
        lowest, highest = np.interp(corners, p, lowest), np.interp(corners, p, highest)
        self.p_limits, self.q_limits, convex = (low, high), (lowest.min(), highest.max()), True
        for side, q in ((-1.0, lowest), (1.0, highest)) if len(corners) > 1 else ():
            slopes = np.diff(q) / np.diff(corners)
            convex &= bool((side * np.diff(slopes) <= 1e-9).all())
            here = int(np.searchsorted(corners[1:-1], self.set_point.real))
            for k, slope in enumerate(slopes):
                # Going out from the set point, a side counts if it falls more steeply than all before it.
                before = slopes[here:k] if k > here else slopes[k + 1 : here + 1]
                if (side * np.sign(k - here) * (before - slope) > 1e-9).all():
                    self.capability.append((side, slope, q[k] - slope * corners[k]))
        return convex


@dataclass(eq=False)
class PiBranch:
    """A branch is an ideal transformer at its start, and then a π section. It is per unit."""

    name: str
    start: Node
    end: Node
    impedance: complex
    shunts: tuple[complex, complex] = (0j, 0j)
    ratio: float = 1.0
    shift: float = 0.0  # the degrees by which the end lags
    rate_mva: float = 0.0
    current: tuple[float, float] = (0.0, 0.0)  # see branch_current in BRANCH_FIELDS
    on: bool = True
    # The number that the source gives the first of the steps below, or None if they only bound a range.
    first_position: int | None = 1
    first_shift_position: int | None = None  # that of a phase shifter, if it has its own
    tap_factors: Sequence[float] = ()  # by which the steps of a tap changer would multiply the ratio
    shift_offsets: Sequence[float] = ()  # the degrees that the steps of a phase shifter would add
    steps_differ: bool = False  # in more than that
    title: str = ""
    emergency_mva: float = 0.0  # the temporary limit, which takes the place of `rate_mva` after an outage


@dataclass(eq=False)
class HvdcLine:
    """What arrives at its end is (1 − loss_share) × what leaves its start − loss_mw."""

    name: str
    start: Node
    end: Node
    p_limits: tuple[float, float]
    q_limits: tuple[tuple[float, float], tuple[float, float]]
    loss_mw: float
    loss_share: float
    cost: CostRow | None = None
    schedule_mw: float = 0.0
    schedule_mvar: tuple[float, float] = (0.0, 0.0)  # what it gives at its start and at its end
    reversed: bool = False  # whether its start is the source's side 2
    capacity_mw: float = 0.0  # of a line that is held at its schedule
    caveat: str = ""  # see `Device`
    title: str = ""


@dataclass
class Equipment:
    source: str
    base_mva: float
    nodes: list[Node] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    branches: list[PiBranch] = field(default_factory=list)
    dclines: list[HvdcLine] = field(default_factory=list)
    slacks: list[Node] = field(default_factory=list)  # the buses that the models want as references
    taken: Counter[tuple[str, str]] = field(default_factory=Counter)  # how often each name has been asked for
    remarks: dict[str, list[object]] = field(default_factory=lambda: defaultdict(list))
    schedule_remarks: dict[str, list[object]] = field(default_factory=lambda: defaultdict(list))
    tie_lines: dict[str, tuple[str, str]] = field(default_factory=dict)  # see `Case`
    switches: list[PiBranch] = field(default_factory=list)  # which are kept as branches, after all others
    unkept_switches: dict[str, str] = field(default_factory=dict)  # see `Case`

    def note(self, remark: str, *subjects: object) -> None:
        """All the subjects of one remark share one warning."""
        self.remarks[remark] += subjects

    def note_regulating_link(self, name: str) -> None:
        self.schedule_remarks["the converters of these links keep to their MVAr, and hold no voltage"].append(
            name
        )

    def note_lost_regulation(self, name: str) -> None:
        remark = "these units regulate a bus that is not in service, so they hold that set point at their own"
        self.schedule_remarks[remark].append(name)

    def note_held(self, devices: str, name: str, setting: str = "present step") -> None:
        self.note(f"{devices} {HELD} {setting}", name)

    def unique(self, kind: str, name: str, origin: object) -> str:
        """Return a name, with a count if earlier equipment of this kind has it too."""
        self.taken[kind, name] += 1
        if (count := self.taken[kind, name]) == 1:
            return name
        self.note("these have the identifier of an earlier one, and are kept with a # and a count", origin)
        return f"{name}#{count}"

    def limit_voltage(self, node: Node, low: float, high: float) -> None:
        """Give a bus its limits in p.u. One that is NaN or makes no sense gets a default, with a warning."""
        lowest, highest = DEFAULT_VOLTAGE_LIMITS
        if not (low >= 0 and high > 0):
            self.note(f"these buses lack a voltage limit, and get {lowest} or {highest} p.u.", node.name)
        node.vmin, node.vmax = low if low >= 0 else lowest, high if high > 0 else highest

    def islands(self, through_dc: bool = False) -> dict[Node, int]:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        place = {node: k for k, node in enumerate(self.nodes)}
        joins: list[PiBranch | HvdcLine] = [link for link in self.branches if link.on]
        joins += self.dclines if through_dc else []
        ends: Ints = np.array([(place[j.start], place[j.end]) for j in joins], dtype=np.int64).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(place),) * 2)
        return dict(zip(self.nodes, connected_components(graph, directed=False)[1].tolist(), strict=True))

    def leave_out_dead_islands(self, wanted: Iterable[Node] = ()) -> None:
        """Leave out the islands with no load to serve, nothing to dispatch, and none of the wanted buses."""
        island = self.islands(through_dc=True)
        alive = {island[node] for node in wanted} | {island[node] for node in self.nodes if node.load}
        alive |= {island[unit.node] for unit in self.units if unit.on and not unit.given}
        nodes = {node for node in self.nodes if island[node] not in alive}
        if numbers := sorted(node.number for node in nodes if node.number >= 0):
            self.note("buses with no supply and no load are left out", *numbers)
        if lost := [unit.name for unit in self.units if unit.on and unit.node in nodes]:
            self.note("what stands at buses with no supply and no load is left out", *lost)
        self.nodes = [node for node in self.nodes if node not in nodes]
        self.units = [unit for unit in self.units if unit.node not in nodes]
        for unit in (unit for unit in self.units if unit.regulated in nodes):
            unit.regulated = None
            self.note_lost_regulation(unit.name)
        self.branches = [link for link in self.branches if nodes.isdisjoint((link.start, link.end))]
        self.dclines = [link for link in self.dclines if nodes.isdisjoint((link.start, link.end))]

    def case(self) -> Case:
        units, links = self.units, self.branches
        extras: dict[str, Field] = {
            "bus_name": tuple((node.name,) for node in self.nodes),
            "gen_name": _names(units),
            "branch_name": _names(links),
        }
        if self.dclines:
            extras["dcline_name"] = _names(self.dclines)
        titled: dict[str, Sequence[Unit | PiBranch | HvdcLine]] = {
            "gen": units,
            "branch": links,
            "dcline": self.dclines,
        }
        for kind, pieces in titled.items():
            if any(piece.title for piece in pieces):
                extras[f"{kind}_title"] = tuple((piece.title,) for piece in pieces)
        for kind in sorted({kind for node in self.nodes for kind, label in node.labels.items() if label}):
            extras[f"bus_{kind}"] = tuple((node.labels.get(kind, ""),) for node in self.nodes)
        regulated = {unit.node for unit in units if unit.on and unit.q_limits[0] < unit.q_limits[1]}
        by_type = [unit.node in regulated or unit.node.angle is not None for unit in units]
        beside: dict[str, Sequence[Sequence[float]]] = {
            "branch_shunt": [_uneven_shunts(*link.shunts) for link in links],
            "branch_current": [link.current if link.rate_mva else (0, 0) for link in links],
            "gen_given": [(unit.given,) for unit in units],
            "gen_regulated": [
                (own.regulated.number if own.regulated not in (None, own.node) and own.regulated else 0,)
                for own in units
            ],
            "gen_regulating": [(bool(own.voltage) - held,) for own, held in zip(units, by_type, strict=True)],
            "gen_storage": [unit.energy for unit in units],
            "gen_capability": [sum(unit.capability, ()) for unit in units],
        }
        extras |= {name: table for name, rows in beside.items() if (table := _padded(rows)).any()}
        priced = any(unit.p_cost or unit.q_cost for unit in units) or any(link.cost for link in self.dclines)
        costs = [unit.p_cost or _NO_COST for unit in units if priced]
        if any(unit.q_cost for unit in units):
            costs += [unit.q_cost or _NO_COST for unit in units]
        return Case(
            source=self.source,
            base_mva=self.base_mva,
            bus=_table([_bus_row(node, node in regulated) for node in self.nodes], Bus.LAM_P),
            gen=_table([_gen_row(unit, self.base_mva) for unit in units], Gen.MU_PMAX),
            branch=_table([_branch_row(link) for link in links], Branch.PF),
            gencost=_padded(costs, 4),
            dcline=_table([_dcline_row(link) for link in self.dclines], len(DcLine)),
            dclinecost=_padded([link.cost or _NO_COST for link in self.dclines if priced], 4),
            extras=extras,
            devices=tuple(self._devices()),
            schedule_notes=self._notes(self.schedule_remarks),
            tie_lines=self.tie_lines,
            reversed_links=frozenset(link.name for link in self.dclines if link.reversed),
            unkept_switches=self.unkept_switches,
            notes=self._notes(self.remarks),
        )

    def _notes(self, remarks: dict[str, list[object]]) -> tuple[str, ...]:
        return tuple(
            f"{self.source}: {remark}" + (f": {listing(subjects)}" if subjects else "")
            for remark, subjects in remarks.items()
        )

    def _devices(self) -> Iterator[Device]:
        for row, link in enumerate(self.branches, 1):
            caveat = "all else about these stays as at their present step" * link.steps_differ
            if factors := link.tap_factors:
                yield Device.with_steps(
                    "tap", row, [link.ratio * own for own in factors], link.first_position, caveat
                )
            if offsets := link.shift_offsets:
                first = (
                    link.first_position if link.first_shift_position is None else link.first_shift_position
                )
                yield Device.with_steps("shift", row, [link.shift + own for own in offsets], first, caveat)
        for row, line in enumerate(self.dclines, 1):
            yield Device("hvdc", row, 0.0, line.capacity_mw, caveat=line.caveat)
        for node in self.nodes:
            for name, given, steps in node.shunt_devices:
                ends = min([given, *steps]), max([given, *steps])
                own = () if name in node.stepless else tuple(steps)
                first = -own.index(0.0) if 0.0 in own else 0  # With no section in, it is at position 0.
                yield Device("shunt", node.number, *ends, name, given, steps=own, first_position=first)


def _names(pieces: Sequence[Unit | PiBranch | HvdcLine]) -> Cells:
    """A name picks a row in a conditions file, so one that is shared gets the row's number too."""
    count = Counter(piece.name for piece in pieces)
    return tuple((p.name if count[p.name] == 1 else f"{p.name} (row {k})",) for k, p in enumerate(pieces, 1))


def _bus_row(node: Node, regulated: bool) -> dict[int, float]:
    return {
        Bus.BUS_I: node.number,
        Bus.BUS_TYPE: REF if node.angle is not None else PV if regulated else PQ,
        Bus.PD: node.load.real,
        Bus.QD: node.load.imag,
        Bus.GS: node.shunt.real,
        Bus.BS: 0.0 - node.shunt.imag,
        Bus.BUS_AREA: node.area,
        Bus.VM: min(max(1.0, node.vmin), node.vmax),
        Bus.VA: node.angle or 0.0,
        Bus.BASE_KV: node.kv,
        Bus.ZONE: node.zone,
        Bus.VMAX: node.vmax,
        Bus.VMIN: node.vmin,
    }


def _gen_row(unit: Unit, base_mva: float) -> dict[int, float]:
    pmin, pmax = unit.p_limits
    return {
        Gen.GEN_BUS: unit.node.number,
        Gen.PG: unit.set_point.real,
        Gen.QG: unit.set_point.imag,
        Gen.QMAX: unit.q_limits[1],
        Gen.QMIN: unit.q_limits[0],
        Gen.VG: unit.voltage or min(max(1.0, unit.node.vmin), unit.node.vmax),
        Gen.MBASE: base_mva,
        Gen.GEN_STATUS: unit.on,
        # A PMAX of exactly 0 would make it MATPOWER's dispatchable load, whose q is tied to its p.
        Gen.PMAX: _ALMOST_ZERO_MW if pmin < 0 and pmax == 0 else pmax,
        Gen.PMIN: pmin,
    }


def _branch_row(link: PiBranch) -> dict[int, float]:
    return {
        Branch.F_BUS: link.start.number,
        Branch.T_BUS: link.end.number,
        Branch.BR_R: link.impedance.real,
        Branch.BR_X: link.impedance.imag,
        Branch.BR_B: sum(link.shunts).imag,
        Branch.RATE_A: link.rate_mva if link.rate_mva != inf else 0.0,
        Branch.RATE_C: link.emergency_mva if link.emergency_mva != inf else 0.0,
        Branch.TAP: link.ratio,
        Branch.SHIFT: link.shift,
        Branch.BR_STATUS: link.on,
        Branch.ANGMIN: -360,
        Branch.ANGMAX: 360,
    }


def _uneven_shunts(start: complex, end: complex) -> tuple[float, ...]:
    """Return what BR_B, which is half at each end, leaves over."""
    return start.real, (start - end).imag / 2, end.real, (end - start).imag / 2


def _dcline_row(link: HvdcLine) -> dict[int, float]:
    limits = link.p_limits + link.q_limits[0] + link.q_limits[1]
    return dict(enumerate(limits, DcLine.PMIN)) | {
        DcLine.F_BUS: link.start.number,
        DcLine.T_BUS: link.end.number,
        DcLine.BR_STATUS: 1,
        DcLine.PF: link.schedule_mw,
        DcLine.QF: link.schedule_mvar[0],
        DcLine.QT: link.schedule_mvar[1],
        DcLine.VF: 1,
        DcLine.VT: 1,
        DcLine.LOSS0: link.loss_mw,
        DcLine.LOSS1: link.loss_share,
    }


def _table(rows: Sequence[dict[int, float]], width: int) -> Floats:
    return _padded([[row.get(column, 0.0) for column in range(width)] for row in rows], width)


def _padded(rows: Sequence[Sequence[float]], least_width: int = 0) -> Floats:
    table = np.zeros((len(rows), max([least_width, *map(len, rows)])))
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table
