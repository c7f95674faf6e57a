"""This module reads all that draws or injects power.

Only loads and motors become a bus's load, so only they can be scaled.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import acos, inf, isnan, nan, tan

from tieline.formats.elements import Element
from tieline.formats.equipment import Equipment, HvdcLine, Node, PiBranch, Unit
from tieline.formats.pandapower.branches import inner_link, thyristor_susceptance
from tieline.formats.pandapower.buses import Added, PandapowerBuses
from tieline.formats.pandapower.costs import PandapowerCosts
from tieline.formats.pandapower.elements import Tables

_UNLIMITED = (-inf, inf)
_STAND_IN = 1e9  # how pandapower writes an absent limit on power
_MOST_STEPS = 10_000  # a shunt with so many is as good as continuous


class PandapowerInjections:
    def __init__(self, tables: Tables, buses: PandapowerBuses, equipment: Equipment) -> None:
        self._tables, self._buses, self._equipment = tables, buses, equipment
        self._costs = PandapowerCosts(tables)
        self._curves = defaultdict(list)
        for point in tables["q_capability_curve_table"]:
            self._curves[point.number("id_q_capability_curve")].append(point)
        self.slacks: list[Unit] = []
        self.later_units: list[Unit] = []  # rows that come after those of the dispatched units
        self.later_branches: list[PiBranch] = []

    def add(self) -> None:
        self._add_external_grids()
        self._add_generators()
        for table, sign in (("sgen", 1), ("load", -1), ("storage", -1)):
            self._add_power_elements(table, sign)
        self._add_other_loads()
        self._add_shunts()
        self._add_equivalents()
        self._add_compensators()
        self._add_dc_lines()
        self._costs.note_unused(self._equipment)

    def _placed(self, table: str, off_too: bool = False) -> Iterator[tuple[Element, Node]]:
        for element in self._tables[table]:
            if (off_too or element.on) and (node := self._buses.at(element)):
                yield element, node

    def _add_external_grids(self) -> None:
        for grid, node in self._placed("ext_grid", off_too=True):
            unit = self._dispatched(grid, node, 0j, 1)
            unit.voltage = grid.number("vm_pu", 1.0)
            if grid.on:
                self.slacks.append(unit)
                node.angle = grid.number("va_degree", 0.0)
                if not grid.flag("controllable"):
                    self._buses.hold(node, grid)

    def _add_generators(self) -> None:
        limited = any(self._tables.has_column("gen", f"{side}_p_mw") for side in ("min", "max"))
        for gen, node in self._placed("gen", off_too=True):
            power = gen.number("p_mw", 0.0) * gen.number("scaling", 1.0)
            slack, controllable = gen.flag("slack"), gen.flag("controllable", True)
            # A network that was made for power flows alone gives nothing to choose by.
            if controllable and not (limited or self._costs.of(gen, "p")):
                self._equipment.note("with no limits on power and no costs, these keep their set points", gen)
                controllable = False
            sole_slack = slack and not self.slacks
            unit = self._dispatched(gen, node, power, 1, held=not (controllable or sole_slack))
            unit.voltage = gen.number("vm_pu", 1.0)
            if not gen.on:
                continue
            (self._buses.narrow if controllable else self._buses.hold)(node, gen)
            if slack:
                self.slacks.append(unit)
                node.angle = node.angle or 0.0

    def _add_power_elements(self, table: str, sign: int) -> None:
        for element, node in self._placed(table, off_too=True):
            controllable = element.flag("controllable")
            power = complex(
                element.number("p_mw", 0.0 if controllable else None), element.number("q_mvar", 0.0)
            )
            power *= sign * element.number("scaling", 1.0)
            if controllable:
                unit = self._dispatched(element, node, power, sign)
                unit.energy = energy_of(element) if table == "storage" else unit.energy
            elif table != "load":
                self.later_units += (
                    [Unit.fixed(element.name, node, power, element.on)] if element.sound else []
                )
            elif element.on:
                node.load -= power
            shares = (element.number(column, 0.0) for column in element.cells if str(column)[:6] == "const_")
            if element.on and any(shares):
                self._equipment.note("the voltage dependence of loads is left out", element)

    def _dispatched(
        self, element: Element, node: Node, power: complex, sign: int, held: bool = False
    ) -> Unit:
        p_limits = (power.real, power.real) if held else _limits(element, "p_mw", sign)
        unit = Unit(element.name, node, power, p_limits, _limits(element, "q_mvar", sign), element.on)
        unit.p_cost, unit.q_cost = self._costs.of(element, "p", sign), self._costs.of(element, "q", sign)
        if element.flag("reactive_capability_curve"):
            self._follow_curve(element, unit)
        self._equipment.units += [unit] if element.sound else []
        return unit

    def _follow_curve(self, element: Element, unit: Unit) -> None:
        rows = self._curves.get(element.number("id_q_capability_characteristic"), [])
        points = [(row.number("p_mw"), row.number("q_min_mvar"), row.number("q_max_mvar")) for row in rows]
        if not points:
            element.fault("has a reactive_capability_curve that q_capability_curve_table lacks")
        elif element.sound and all(row.sound for row in rows) and not unit.follow_curve(points):
            self._equipment.note("capability curves that bend inwards are narrowed", element)

    def _add_other_loads(self) -> None:
        for motor, node in self._placed("motor"):
            shaft = motor.number("pn_mech_mw") * motor.number("loading_percent", 100.0)
            active = shaft / motor.positive("efficiency_percent", 100.0) * motor.number("scaling", 1.0)
            if (power_factor := motor.positive("cos_phi")) > 1:
                motor.fault("has a cos_phi above 1")
            else:
                node.load += complex(active, abs(active) * tan(acos(power_factor)))
        for table in ("asymmetric_load", "asymmetric_sgen"):
            for element, node in self._placed(table):
                phases = (
                    complex(element.number(f"p_{phase}_mw", 0.0), element.number(f"q_{phase}_mvar", 0.0))
                    for phase in "abc"
                )
                power = sum(phases) * element.number("scaling", 1.0)
                self._equipment.note("the three phases are summed, as if they were balanced", element)
                if table == "asymmetric_load":
                    node.load += power
                else:
                    self.later_units.append(Unit.fixed(element.name, node, power))

    def _add_shunts(self) -> None:
        steps = {
            (row.number("id_characteristic", nan), row.number("step", nan)): row
            for row in self._tables["shunt_characteristic_table"]
        }
        for shunt, node in self._placed("shunt"):
            step = shunt.number("step", 1.0)
            if not shunt.flag("step_dependency_table"):
                power = complex(shunt.number("p_mw", 0.0), shunt.number("q_mvar")) * step
            elif row := steps.get((shunt.number("id_characteristic_table"), step)):
                power = complex(row.number("p_mw", 0.0), row.number("q_mvar"))
            else:
                power = 0j
                if step:
                    shunt.fault(f"is at step {step:g}, which shunt_characteristic_table lacks")
            at_one_pu = (node.kv / shunt.positive("vn_kv", node.kv)) ** 2
            node.shunt += power * at_one_pu
            drawn = [at_one_pu * mvar for mvar in _shunt_steps(shunt, steps)]
            node.shunt_devices.append((shunt.name, -power.imag * at_one_pu, [0.0 - mvar for mvar in drawn]))
            if drawn and not shunt.flag("step_dependency_table") and len(drawn) > _MOST_STEPS:
                node.stepless.add(shunt.name)

    def _add_equivalents(self) -> None:
        for table in ("ward", "xward"):
            for ward, node in self._placed(table):
                node.shunt += complex(ward.number("pz_mw", 0.0), ward.number("qz_mvar", 0.0))
                if drawn := complex(ward.number("ps_mw", 0.0), ward.number("qs_mvar", 0.0)):
                    self.later_units.append(Unit.fixed(ward.name, node, -drawn))
                if table == "xward":
                    source, link = self._voltage_source(ward, node, Added.XWARD)
                    self._buses.hold(source.node, ward)
                    source.voltage = source.node.vmin
                    self._equipment.units.append(source)
                    self._equipment.branches.append(link)

    def _add_compensators(self) -> None:
        for svc, node in self._placed("svc"):
            if svc.flag("controllable", True):
                self._buses.hold(node, svc, "set_vm_pu")
                angles = svc.number("min_angle_degree", 90.0), svc.number("max_angle_degree", 180.0)
                low, high = (thyristor_susceptance(svc, a) * (node.kv * node.vmin) ** 2 for a in angles)
                self.later_units.append(
                    Unit(svc.name, node, 0j, (0, 0), (low, high), given=True, voltage=node.vmin)
                )
            else:
                angle = svc.number("thyristor_firing_angle_degree")
                node.shunt -= 1j * thyristor_susceptance(svc, angle) * node.kv**2
        for ssc, node in self._placed("ssc"):
            source, link = self._voltage_source(ssc, node, Added.CONVERTER)
            self.later_units.append(source)
            self.later_branches.append(link)
            if ssc.flag("controllable", True):
                self._buses.hold(node, ssc, "set_vm_pu")
                source.voltage, source.regulated = node.vmin, node
            else:
                self._buses.hold(source.node, ssc, "vm_internal_pu")
                source.voltage = source.node.vmin
                self._equipment.note("these give no active power, whatever their va_internal_degree", ssc)

    def _voltage_source(self, element: Element, node: Node, why: Added) -> tuple[Unit, PiBranch]:
        """Make a source of reactive power behind an impedance."""
        inner = self._buses.add(f"{element.name}, source", node, why)
        source = Unit(inner.name, inner, 0j, (0, 0), _UNLIMITED, given=True)
        return source, inner_link(element, node, inner, self._equipment)

    def _add_dc_lines(self) -> None:
        for line in self._tables["dcline"]:
            start, end = self._buses.at(line, "from_bus"), self._buses.at(line, "to_bus")
            if not (line.on and start and end):
                continue
            loss_mw, share = line.number("loss_mw", 0.0), line.number("loss_percent", 0.0) / 100
            p_limits = 0.0, line.number("max_p_mw", inf)
            q_limits = _limits(line, "q_from_mvar", 1), _limits(line, "q_to_mvar", 1)
            if share >= 1:
                line.fault("loses all that it carries")
                continue
            if line.number("p_mw", 0.0) >= 0:
                cost = self._costs.of(line, "p")
            else:  # it runs backwards, and its cost is still of what it draws at its from bus
                start, end, q_limits = end, start, q_limits[::-1]
                cost = self._costs.of(line, "p", share - 1, loss_mw)
            link = HvdcLine(line.name, start, end, p_limits, q_limits, loss_mw, share, cost)
            link.schedule_mw, link.reversed = abs(line.number("p_mw", 0.0)), line.number("p_mw", 0.0) < 0
            self._equipment.dclines.append(link)
            self._equipment.note_regulating_link(link.name)


def _limits(element: Element, quantity: str, sign: int) -> tuple[float, float]:
    """Return the limits on what an element injects."""
    low, high = (limit * inf if abs(limit) >= _STAND_IN else limit for limit in element.limits(quantity))
    return (low, high) if sign > 0 else (0.0 - high, 0.0 - low)


def energy_of(store: Element) -> tuple[float, float, float]:
    """Return the MWh that it holds at first, at least and at most.

    Zeros unless it is dispatched and states them.
    """
    most, share = store.number("max_e_mwh", 0.0), store.number("soc_percent", -1.0)
    if not (store.flag("controllable") and most > 0 and share >= 0):
        return 0.0, 0.0, 0.0
    return most * share / 100, store.number("min_e_mwh", 0.0), most


def _shunt_steps(shunt: Element, tabulated: dict[tuple[float, float], Element]) -> list[float]:
    """Return the MVAr that a shunt would draw at some other steps, if it has several."""
    highest = shunt.with_cell("step", "max_step")
    if not (most := highest.number("step")) > 1:
        return []
    if not shunt.flag("step_dependency_table"):
        count = int(min(most, _MOST_STEPS))
        return [highest.number("q_mvar") * most * step / count for step in range(count + 1)]
    own = shunt.number("id_characteristic_table", nan)
    steps = sorted(step for key, step in tabulated if key == own and 0 < step <= most)
    rows = (tabulated[own, step] for step in steps)
    return [0.0, *(q for row in rows if not isnan(q := row.with_cell("q_mvar", "q_mvar").number("q_mvar")))]
