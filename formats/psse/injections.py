"""This module reads loads, shunts, machines and the FACTS devices that stand at one bus."""

from itertools import accumulate
from math import acos, copysign, nan, tan

from tieline.formats.equipment import Equipment, Node, PiBranch, Unit
from tieline.formats.psse.buses import LOAD_BUS, RawBuses
from tieline.formats.psse.records import RawModel, RawRecord

UNLIMITED = 9999.0  # PSS/E's default for a limit
MOST_STEPS = 99  # of one block of a switched shunt. PSS/E allows 9, and other programs write more
_CONTINUOUS = 2  # as a switched shunt's MODSW


class RawInjections:
    def __init__(self, model: RawModel, buses: RawBuses, equipment: Equipment) -> None:
        self._model, self._buses, self._equipment = model, buses, equipment
        self.loads: dict[Node, list[tuple[RawRecord, complex]]] = {}  # with what each draws at 1 p.u.
        self.shunts: dict[str, tuple[RawRecord, Node]] = {}  # by name
        self.units: dict[Unit, RawRecord] = {}
        self.step_ups: dict[Unit, PiBranch] = {}

    def add(self) -> None:
        groups = self._model.groups
        for group, kind, key, add in (
            ("load", "L", "loadid", self._add_load),
            ("fixshunt", "F", "shntid", self._add_fixed_shunt),
            ("swshunt", "S", "shntid", self._add_switched_shunt),
            ("generator", "M", "machid", self._add_machine),
            ("facts", "A", "name", self._add_compensator),
        ):
            for record in groups[group]:
                if (record.on or group == "generator") and (
                    node := self._buses.at(record, kind, record.text(key), "ibus")
                ):
                    with record.arithmetic():
                        add(record, node)

    def _add_load(self, load: RawRecord, node: Node) -> None:
        """YQ is negative for an inductive load. The parts that follow the voltage are taken at 1 p.u."""
        load.whole("stat", 1, (0, 1))
        current, admittance = load.power("ip", "iq"), load.power("yp", "yq").conjugate()
        generated = load.power("dgenp", "dgenq") if load.whole("dgenm", 0) else 0j
        drawn = load.power("pl", "ql") + current + admittance - generated
        node.load += drawn
        self.loads.setdefault(node, []).append((load, drawn))
        if current or admittance:
            size = abs(node.voltage or 1.0)
            node.saved_load += current * (size - 1) + admittance * (size**2 - 1)
            self._equipment.note("these loads draw at every voltage what they would at 1 p.u.", load)

    def _add_fixed_shunt(self, shunt: RawRecord, node: Node) -> None:
        self._add_shunt(shunt, node, "SH", shunt.power("gl", "bl"), [])

    def _add_switched_shunt(self, shunt: RawRecord, node: Node) -> None:
        """It gives BINIT, whether or not that is a step.

        Reactors and capacitors each come in in their order.
        """
        steps: list[float] = []
        for k in range(1, 9):
            count, size = shunt.whole(f"n{k}", 0), shunt.number(f"b{k}", 0.0)
            steps += [size] * min(count, MOST_STEPS) * (shunt.whole(f"s{k}", 1) != 0)
        sums = [*accumulate(b for b in steps if b < 0), *accumulate(b for b in steps if b > 0)]
        name = self._add_shunt(
            shunt, node, "SwSH", 1j * shunt.number("binit", 0.0), sorted([0.0, *sums]) if sums else []
        )
        if shunt.number("modsw", 1.0) == _CONTINUOUS:
            node.stepless.add(name)
        if sums:
            self._equipment.note_held("switched shunts", name)

    def _add_shunt(
        self, shunt: RawRecord, node: Node, prefix: str, admittance: complex, steps: list[float]
    ) -> str:
        name = f"B{abs(shunt.whole('ibus'))}-{prefix}{shunt.text('shntid', '1')}"
        self.shunts[name := self._equipment.unique("shunt", name, shunt)] = shunt, node
        node.shunt += admittance.conjugate()
        node.shunt_devices.append((name, admittance.imag, steps))
        return name

    def _add_machine(self, machine: RawRecord, node: Node) -> None:
        number = abs(machine.whole("ibus"))
        name = self._equipment.unique("unit", f"B{number}-G{machine.text('machid', '1')}", machine)
        p_limits, q_limits = (self._limits(machine, power) for power in "pq")
        unit = Unit(
            name, node, machine.power("pg", "qg"), p_limits, q_limits, on=machine.whole("stat", 1, (0, 1)) > 0
        )
        if unit.on and self._buses.kind(number) == LOAD_BUS:
            self._equipment.note("as in PSS/E, machines at load buses (type 1) are off", machine)
            unit.on = False
        unit.voltage = None if self._buses.kind(number) == LOAD_BUS else machine.number("vs", 1.0)
        unit.regulated = self._buses.nodes.get(abs(machine.whole("ireg", 0)))
        if unit.on and machine.whole("ireg", 0) and not unit.regulated:
            self._equipment.note_lost_regulation(name)
        unit.title = " ".join(filter(None, (node.labels.get("title"), machine.text("machid", "1"))))
        if (mode := machine.whole("wmod", 0)) >= 2:
            _follow_power_factor(unit, machine, fixed=mode > 2)
        if not machine.sound:  # It is off, and keeps its row so that the later ones keep theirs.
            unit = Unit(name, node, 0j, (0.0, 0.0), (0.0, 0.0), on=False)
        elif machine.power("rt", "xt"):
            self._add_step_up(unit, machine)
        self._equipment.units.append(unit)
        self.units[unit] = machine

    def _limits(self, machine: RawRecord, power: str) -> tuple[float, float]:
        low, high = machine.number(f"{power}b", -UNLIMITED), machine.number(f"{power}t", UNLIMITED)
        if low > high:
            machine.fault(f"has {power.upper()}B {low:g} above {power.upper()}T {high:g}")
        return low, high

    def _add_step_up(self, unit: Unit, machine: RawRecord) -> None:
        """The machine moves behind its transformer. The saved state has what arrives at the bus."""
        bus, base = unit.node, self._equipment.base_mva
        rating = machine.number("mbase", 0.0) or self._model.header.positive("sbase", 100.0)
        impedance, ratio = machine.power("rt", "xt") * base / rating, machine.number("gtap", 1.0) or 1.0
        unit.node, unit.regulated = self._buses.add(f"{unit.name} terminal", bus), unit.regulated or bus
        behind = (bus.voltage or 1.0) / ratio
        current = (unit.set_point / base / behind).conjugate() * unit.on
        unit.node.voltage = behind + impedance * current
        unit.saved = unit.node.voltage * current.conjugate() * base
        self.step_ups[unit] = PiBranch(f"{unit.name} step-up", bus, unit.node, impedance, ratio=ratio)

    def _add_compensator(self, device: RawRecord, node: Node) -> None:
        """SHMX limits its current, so this power is within its reach at any voltage that the bus allows."""
        if device.whole("jbus", 0):
            device.fault("is a series FACTS device, which is not modelled; replace it with a branch")
            return
        most, name = abs(device.number("shmx", UNLIMITED)) * node.vmin, f"FactsDevice-{device.text('name')}"
        unit = Unit(
            self._equipment.unique("unit", name, device), node, 0j, (0.0, 0.0), (-most, most), given=True
        )
        unit.voltage, unit.saved = device.number("vset", 1.0), complex(0, nan)
        self._equipment.units.append(unit)
        self._equipment.note(
            "static compensators give no more than they can at the lowest voltage allowed", unit.name
        )
        self.units[unit] = device


def _follow_power_factor(unit: Unit, machine: RawRecord, fixed: bool) -> None:
    """A wind machine's WPF takes the place of QT and QB: as a bound on both sides, or as its one value."""
    if not 0 < abs(factor := machine.number("wpf", 1.0)) <= 1:
        machine.fault(f"has WPF {factor:g}, which is no power factor")
        return
    slope = copysign(tan(acos(abs(factor))), factor)
    unit.p_limits = low, high = max(unit.p_limits[0], 0.0), max(unit.p_limits[1], 0.0)
    if fixed:
        unit.voltage, unit.set_point = None, unit.set_point.real * complex(1, slope)
    slopes = (slope, slope) if fixed else (-abs(slope), abs(slope))
    corners = [p * own for p in (low, high) for own in slopes]
    unit.q_limits = min(corners), max(corners)
    if slope and low < high:
        unit.capability = [(-1.0, slopes[0], 0.0), (1.0, slopes[1], 0.0)]
