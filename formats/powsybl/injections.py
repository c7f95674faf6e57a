"""This module reads loads, shunts, units and HVDC links."""

import cmath
from collections import defaultdict
from math import acos, inf, isnan, nan, tan

from tieline.formats.equipment import Equipment, HvdcLine, Node, Unit
from tieline.formats.powsybl.buses import PowsyblBuses, title_of
from tieline.formats.powsybl.library import Network, Row, rows
from tieline.formats.powsybl.limits import LARGEST_LIMIT
from tieline.formats.powsybl.source import SourceFacts, properties

_MOST_SECTIONS = 10_000  # a shunt with more is as good as continuous, and only its ends are listed


class PowsyblInjections:
    def __init__(
        self, network: Network, buses: PowsyblBuses, facts: SourceFacts, equipment: Equipment
    ) -> None:
        self._network, self._buses, self._equipment = network, buses, equipment
        self._facts = facts
        self._classes = properties(network, "CGMES.originalClass")
        self._plants = properties(network, "CGMES.GeneratingUnit")
        self._targets = extension(network, "activePowerControl")
        self._curves = defaultdict(list)
        for point in rows(network, "reactive_capability_curve_points"):
            self._curves[point.Index[0]].append((point.p, point.min_q, point.max_q))

    def add(self) -> None:
        for load, node in self._connected("loads"):
            node.load += complex(load.p0, load.q0)
            node.saved_load += _beyond(load, complex(load.p0, load.q0))
        self._add_shunts()
        machines = rows(self._network, "generators") + rows(self._network, "batteries")
        shares = self._shares(machines)
        for machine in machines:
            if place := self._buses.beside(machine):
                self._equipment.units.append(self._unit(machine, place, shares.get(machine.Index, 1.0)))
        automata = extension(self._network, "standbyAutomaton")
        for compensator, node in self._connected("static_var_compensators"):
            self._add_compensator(compensator, node, automata.get(compensator.Index))
        self._add_hvdclines()

    def _add_shunts(self) -> None:
        """A shunt is switched if it regulates or has several sections. It can then have any count of them."""
        sections = shunt_sections(self._network)
        for shunt, node in self._connected("shunt_compensators"):
            node.shunt += complex(shunt.g, -shunt.b) * node.kv**2
            if node.voltage and 0 <= (count := shunt.solved_section_count) != shunt.section_count:
                then = dict(enumerate([0.0, *sections[shunt.Index]])).get(count, nan)
                node.saved_load += 1j * (shunt.b - then) * abs(node.voltage * node.kv) ** 2
            switched = shunt.voltage_regulation_on or shunt.max_section_count > 1
            steps = [0.0, *(b * node.kv**2 for b in sections[shunt.Index])] if switched else []
            node.shunt_devices.append((shunt.Index.strip(), shunt.b * node.kv**2, steps))
            if shunt.max_section_count > _MOST_SECTIONS:
                node.stepless.add(shunt.Index.strip())
            if switched:
                self._equipment.note_held("switched shunts", shunt.Index.strip())

    def _connected(self, table: str) -> list[tuple[Row, Node]]:
        found = []
        for element in rows(self._network, table):
            if node := self._buses.at(element):
                found.append((element, node))
            elif element.connected:
                self._equipment.note("what is connected to no bus is left out", element.Index.strip())
        return found

    def _shares(self, machines: list[Row]) -> dict[str, float]:
        """Return each machine's share, by its rating, of a CGMES generating unit that has several."""
        plants, shares = defaultdict(list), dict[str, float]()
        for machine in machines:
            if plant := self._plants.get(machine.Index):
                plants[plant].append(machine)
        for members in (members for members in plants.values() if len(members) > 1):
            rated = all(own.rated_s > 0 for own in members)
            size = {own.Index: own.rated_s if rated else 1.0 for own in members}
            running = sum(size[own.Index] for own in members if own.bus_id)
            shares |= {
                own.Index: size[own.Index] / (running if own.bus_id else sum(size.values()))
                for own in members
            }
            self._equipment.note(
                "the running machines of one generating unit share its limits by their ratings", *size
            )
        return shares

    def _unit(self, machine: Row, node: Node, share: float) -> Unit:
        set_point = complex(machine.target_p, 0.0 if isnan(machine.target_q) else machine.target_q)
        low, high = (share * limit for limit in _limits(machine.min_p, machine.max_p))
        if targets := self._targets.get(machine.Index):  # a limit that is NaN loses each comparison
            low, high = max(low, targets.min_target_p), min(high, targets.max_target_p)
        unit = Unit(
            machine.Index.strip(), node, set_point, (low, high), _limits(machine.min_q, machine.max_q)
        )
        unit.on, curve = bool(machine.bus_id), self._curves.get(machine.Index)
        self._describe(unit, machine)
        if self._keeps_schedule(machine, limited=high - low < inf):
            unit.p_limits, unit.given = (set_point.real, set_point.real), True
            if not (curve or machine.regulating) and unit.q_limits == (-inf, inf):
                unit.q_limits = set_point.imag, set_point.imag
            remark = "equivalents with no limits, inverters, motors and condensers keep their scheduled power"
            self._equipment.note(remark, unit.name)
        elif machine.Index in self._classes and high - low == inf and unit.on and not curve:
            self._equipment.note("these units lack a limit on their active power", unit.name)
        if curve and not unit.follow_curve(curve):
            self._equipment.note("capability curves that bend inwards are narrowed", unit.name)
        return unit

    def _keeps_schedule(self, machine: Row, limited: bool) -> bool:
        """pypowsybl makes generators of several CGMES classes whose active power no one can dispatch."""
        if (kind := self._classes.get(machine.Index)) == "SynchronousMachine":
            values = self._facts[machine.Index].values
            mode = values.get("operatingMode", "").rpartition(".")[2]
            consumes = mode == "condenser" or (mode == "motor" and machine.min_p >= 0)
            alone = (
                "GeneratingUnit" not in values if values else not (limited or machine.Index in self._plants)
            )
            return consumes or alone
        return kind == "EquivalentInjection" and not limited

    def _describe(self, unit: Unit, element: Row) -> None:
        """Give a unit its title, its voltage set point and what it gave in the saved state."""
        unit.title, unit.saved = title_of(element), -complex(element.p, element.q)
        if not (element.regulating and element.regulation_mode == "VOLTAGE"):
            return
        near = element.regulated_element_id in ("", element.Index)
        node = unit.node if near else self._buses.regulated_by(element)
        target = element.regulation_value if element.regulation_value > 0 else element.local_target_v
        if node and target > 0:
            unit.voltage, unit.regulated = target / node.kv, None if node is unit.node else node
        elif target > 0:
            unit.voltage = target / (self._buses.regulated_kv(element) or unit.node.kv)
            self._equipment.note_lost_regulation(unit.name)

    def _add_compensator(self, compensator: Row, node: Node, automaton: Row | None) -> None:
        """It gives b·V², so these limits are within its reach at any voltage that the bus allows."""
        squares = [(node.kv * v) ** 2 for v in (node.vmin, node.vmax)]
        low, high = max(compensator.b_min * v for v in squares), min(compensator.b_max * v for v in squares)
        q_limits = _limits(low, max(low, high)) if compensator.regulating else (0.0, 0.0)
        self._add_reactive_source(compensator, node, q_limits)
        if automaton and automaton.b0 and compensator.regulating:
            node.shunt -= 1j * automaton.b0 * node.kv**2
            node.saved_load += complex(0, nan)  # the saved power may or may not include it
        remark = "static var compensators give no more than they can at the lowest voltage allowed"
        self._equipment.note(remark, compensator.Index.strip())

    def _add_reactive_source(self, element: Row, node: Node, q_limits: tuple[float, float]) -> None:
        unit = Unit(element.Index.strip(), node, 1j * _scheduled_mvar(element), (0, 0), q_limits, given=True)
        self._describe(unit, element)
        unit.saved = complex(0, -element.q)
        self._equipment.units.append(unit)

    def _add_hvdclines(self) -> None:
        stations = rows(self._network, "vsc_converter_stations") + rows(
            self._network, "lcc_converter_stations"
        )
        station = {row.Index: row for row in stations}
        droops = extension(self._network, "hvdcAngleDroopActivePowerControl")
        ranges = extension(self._network, "hvdcOperatorActivePowerRange")
        for line in rows(self._network, "hvdc_lines"):
            rectifier, inverter = (station[name] for name in rectifier_and_inverter(line))
            start, end = self._buses.at(rectifier), self._buses.at(inverter)
            if not (start and end):
                for own, node in ((rectifier, start), (inverter, end)):
                    if node and not hasattr(own, "power_factor"):  # it can still give reactive power
                        self._add_reactive_source(own, node, self._reactive(own, 0.0))
                continue
            # Each converter loses its share, and the line r·I².
            sent = line.target_p * (1 - rectifier.loss_factor / 100)
            arriving = (sent - line.r * (sent / line.nominal_v) ** 2) * (1 - inverter.loss_factor / 100)
            kept = (1 - rectifier.loss_factor / 100) * (1 - inverter.loss_factor / 100)
            q_limits = self._reactive(rectifier, -line.target_p), self._reactive(inverter, arriving)
            name, p_limits = line.Index.strip(), (line.target_p, line.target_p)
            loss_mw = kept * line.target_p - arriving
            link = HvdcLine(
                name, start, end, p_limits, q_limits, loss_mw, 1 - kept, schedule_mw=line.target_p
            )
            link.capacity_mw = line.max_p if line.max_p < LARGEST_LIMIT else 0.0
            link.title, link.reversed = title_of(line), rectifier.Index != line.converter_station1_id
            link.schedule_mvar = _scheduled_mvar(rectifier), _scheduled_mvar(inverter)
            if any(getattr(own, "voltage_regulator_on", False) for own in (rectifier, inverter)):
                self._equipment.note_regulating_link(name)
            if allowed := ranges.get(line.Index):
                forward = rectifier.Index == line.converter_station1_id
                most = allowed.opr_from_cs1_to_cs2 if forward else allowed.opr_from_cs2_to_cs1
                link.capacity_mw = (
                    min(link.capacity_mw or inf, most) if most < LARGEST_LIMIT else link.capacity_mw
                )
            if emulating := line.Index in droops and droops[line.Index].enabled:
                self._equipment.note("HVDC links that emulate an AC line do not follow the angles", name)
            for own, node, drawn in ((rectifier, start, line.target_p), (inverter, end, -arriving)):
                node.saved_load += (nan if emulating else 0.0) if isnan(own.p) else own.p - drawn
            if line.r or any(
                hasattr(own, "power_factor") or own.Index in self._curves for own in (rectifier, inverter)
            ):
                link.caveat = "the resistive loss and the reactive limits of these stay as at their schedule"
            if self._facts.format == "CGMES":
                link.caveat = "these keep their schedule's losses and reactive limits, up to 1.2 times it"
            self._equipment.dclines.append(link)
            self._equipment.note_held("HVDC links", name, "scheduled power")

    def _reactive(self, station: Row, injected_mw: float) -> tuple[float, float]:
        if hasattr(station, "power_factor"):  # line-commutated, so it always draws
            drawn = abs(injected_mw * tan(acos(station.power_factor)))
            return -drawn, -drawn
        held = Unit("", Node("", 1), 0j, (injected_mw, injected_mw), _limits(station.min_q, station.max_q))
        if station.Index in self._curves:
            held.follow_curve(self._curves[station.Index])
        return held.q_limits


def shunt_sections(network: Network) -> dict[str, list[float]]:
    """Return each shunt's susceptance at each count of sections, from 1 up."""
    most, found = (
        {own.Index: own.max_section_count for own in rows(network, "shunt_compensators")},
        defaultdict(list),
    )
    for section in rows(network, "linear_shunt_compensator_sections"):
        last = most[section.Index]
        counts = range(1, last + 1) if last <= _MOST_SECTIONS else [last]
        found[section.Index] = [section.b_per_section * count for count in counts]
    for section in rows(network, "non_linear_shunt_compensator_sections"):
        found[section.Index[0]].append(section.b)
    return found


def extension(network: Network, name: str) -> dict[str, Row]:
    return {own.Index: own for own in network.get_extensions(name).itertuples()}


def _scheduled_mvar(element: Row) -> float:
    """Return what a compensator or a converter gives. If it holds a voltage, that is as it was saved."""
    if hasattr(element, "power_factor") or (hasattr(element, "b_min") and not element.regulating):
        return 0.0
    target = -element.target_q if hasattr(element, "b_min") else element.target_q
    given: float = -element.q if element.regulating and element.regulation_mode == "VOLTAGE" else target
    return 0.0 if isnan(given) else given


def _beyond(element: Row, scheduled: complex) -> complex:
    """Return what an element draws in the saved state beyond its schedule."""
    return 0j if cmath.isnan(saved := complex(element.p, element.q)) else saved - scheduled


def rectifier_and_inverter(line: Row) -> tuple[str, str]:
    stations = line.converter_station1_id, line.converter_station2_id
    return stations if line.converters_mode.startswith("SIDE_1_RECTIFIER") else stations[::-1]


def _limits(low: float, high: float) -> tuple[float, float]:
    return low if low > -LARGEST_LIMIT else -inf, high if high < LARGEST_LIMIT else inf
