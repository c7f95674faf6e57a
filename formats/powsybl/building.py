"""This module builds a pypowsybl network from equipment that Tieline has read, in a solved state."""

import cmath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import degrees, inf, isnan, radians, sqrt
from typing import Any

from tieline.formats.equipment import UNLIMITED_END, Equipment, HvdcLine, Node, PiBranch, Unit
from tieline.formats.operators.solution import NamedSolution, VoltageSetPoint
from tieline.formats.powsybl.library import Network, calling

LEAST_REACTANCE = 1e-8  # p.u., for a line between two voltages that has no impedance
TEMPORARY_SECONDS = 900  # PSS/E does not say how long a temporary limit may last
_ON_STEP = 1e-5  # in the unit of the setting
# The tables are made in this order, since each refers to those before it.
_TABLES = """substations voltage_levels buses loads generators minmax_reactive_limits lines
2_windings_transformers vsc_converter_stations hvdc_lines operational_limits"""


def network_of(equipment: Equipment, solution: NamedSolution, name: str) -> Network:
    """Each bus is a voltage level of its own, in one substation."""
    with calling(f"{equipment.source}: pypowsybl does not take the solution"):
        return _NetworkBuilder(equipment, solution, name).build()


class _NetworkBuilder:
    def __init__(self, equipment: Equipment, solution: NamedSolution, name: str) -> None:
        self._equipment, self._solution, self._name = equipment, solution, name
        self._far_shunts: dict[Node, complex] = defaultdict(complex)  # which a transformer has no place for
        self._nodes = {node.name: node for node in equipment.nodes}
        self._far_buses = {own.far_bus for own in solution.schedule.values()}
        for branch in (own for own in equipment.branches if own.on and not self._is_line(own)):
            self._far_shunts[branch.end] += branch.shunts[1] * equipment.base_mva
        for branch in (own for own in equipment.branches if own.on and self._is_loop(own)):
            self._far_shunts[branch.end] += sum(branch.shunts) * equipment.base_mva
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def build(self) -> Network:
        import pandas  # type: ignore[import-untyped, unused-ignore]
        import pypowsybl

        equipment, network = self._equipment, pypowsybl.network.create_empty(self._name)
        self._add("substations", id=f"{self._name} substation")
        for node in equipment.nodes:
            self._add_bus(node)
        for unit in equipment.units:
            self._add_unit(unit)
        for branch in equipment.branches:
            self._add_branch(branch)
        for line in equipment.dclines:
            self._add_dcline(line)

        def frame(table: str) -> Any:
            return (rows := pandas.DataFrame(self._rows[table])).set_index(rows.columns[0])

        for table in (table for table in _TABLES.split() if self._rows[table]):
            getattr(network, f"create_{table}")(frame(table))
        if self._rows["shunts"]:
            network.create_shunt_compensators(frame("shunts"), frame("sections"))
        if self._rows["banks"]:
            network.create_shunt_compensators(frame("banks"), non_linear_model_df=frame("steps of banks"))
        for kind in (kind for kind in ("ratio", "phase") if self._rows[kind]):
            getattr(network, f"create_{kind}_tap_changers")(frame(kind), frame(f"steps of {kind}"))
        if self._rows["far regulation"]:
            network.update_generators(frame("far regulation"))
        if self._rows["slacks"]:
            network.create_extensions("slackTerminal", frame("slacks"))
        for table in ("buses", "generators", "lines", "2_windings_transformers"):
            if self._rows[f"state of {table}"]:
                getattr(network, f"update_{table}")(frame(f"state of {table}"))
        return network

    def _add(self, table: str, **cells: Any) -> None:
        self._rows[table].append(cells)

    def _voltage(self, node: Node) -> complex:
        solved = self._solution.buses.get(node.name, {})
        return cmath.rect(solved.get("vm_pu") or 1.0, radians(solved.get("va_deg") or 0.0))

    def _add_bus(self, node: Node) -> None:
        level, voltage = _level(node), self._voltage(node)
        limits = {"low_voltage_limit": node.vmin * node.kv, "high_voltage_limit": node.vmax * node.kv}
        kind = {"substation_id": f"{self._name} substation", "topology_kind": "BUS_BREAKER"}
        self._add("voltage_levels", id=level, **kind, nominal_v=node.kv, **limits)
        self._add("buses", id=node.name, voltage_level_id=level, name=node.labels.get("title", ""))
        self._add(
            "state of buses",
            id=f"{level}_0",
            v_mag=abs(voltage) * node.kv,
            v_angle=degrees(cmath.phase(voltage)),
        )
        # A unit can regulate a far bus only by way of some equipment there.
        if (load := self._solution.served(node.name)) or node.name in self._far_buses:
            self._add("loads", id=f"{node.name}-L1", **_at(node), p0=load.real, q0=load.imag)
        self._add_shunts(node)
        if node.angle is not None and any(unit.on and unit.node is node for unit in self._equipment.units):
            self._add("slacks", voltage_level_id=level, bus_id=f"{level}_0")

    def _add_shunts(self, node: Node) -> None:
        """A shunt that is switched, or that an action moves, keeps its name. The others become one."""
        shunt = node.shunt.conjugate() + self._far_shunts[node]
        for name, given, steps in node.shunt_devices:
            if steps or ("shunt", name) in self._solution.moved:
                shunt -= 1j * given
                # A count of sections cannot be negative, so the reactors' steps follow the capacitors'.
                ordered = sorted({0.0, *steps}, key=lambda mvar: (mvar < 0, abs(mvar)))
                (_, *sections), count = _with_present(ordered, given)
                self._add("banks", id=name, **_at(node), model_type="NON_LINEAR", section_count=count)
                for mvar in sections or [0.0]:
                    self._add("steps of banks", id=name, g=0.0, b=mvar / node.kv**2)
        if shunt:
            siemens, name = shunt / node.kv**2, f"{node.name}-SH"
            self._add("shunts", id=name, **_at(node), model_type="LINEAR", section_count=1)
            self._add(
                "sections",
                id=name,
                g_per_section=siemens.real,
                b_per_section=siemens.imag,
                max_section_count=1,
            )

    def _add_unit(self, unit: Unit) -> None:
        power, (low, high) = self._solution.power(unit.name, *unit.p_limits), unit.p_limits
        p, q, solved = power.real, power.imag, abs(self._voltage(unit.node))
        # pypowsybl lets a unit at 0 MW hold no voltage if its lower limit is above that.
        limits = {"min_p": min(low, 0.0) if unit.on and not p else low, "max_p": high}
        held = self._solution.schedule.get(unit.name, VoltageSetPoint(solved, ""))
        regulates, far = not isnan(held.v_pu), self._nodes.get(held.far_bus)
        local = held.v_pu if regulates and not far else solved
        voltage = {"voltage_regulator_on": regulates, "target_v": local * unit.node.kv}
        if regulates and far:
            target = {"regulated_element_id": f"{far.name}-L1", "target_v": held.v_pu * far.kv}
            self._add("far regulation", id=unit.name, **target)
        self._add("generators", id=unit.name, **_at(unit.node), **limits, target_p=p, target_q=q, **voltage)
        self._add("minmax_reactive_limits", id=unit.name, min_q=unit.q_limits[0], max_q=unit.q_limits[1])
        self._add("state of generators", id=unit.name, connected=unit.on, p=-p, q=-q)

    def _add_branch(self, branch: PiBranch) -> None:
        start, end, base = branch.start, branch.end, self._equipment.base_mva
        ends = _at(start, "1") | _at(end, "2")
        if self._is_line(branch):
            table = "lines"
            bare = replace(branch, shunts=(0j, 0j)) if branch.on and self._is_loop(branch) else branch
            self._add(table, id=branch.name, **ends, **_line(bare, base))
        else:  # A transformer has one shunt, behind its ideal ratio.
            table, ohms, siemens = (
                "2_windings_transformers",
                branch.impedance * end.kv**2 / base,
                branch.shunts[0] * base / end.kv**2,
            )
            rated = {"rated_u1": start.kv * branch.ratio, "rated_u2": end.kv}
            self._add(
                table,
                id=branch.name,
                **ends,
                **rated,
                r=ohms.real,
                x=ohms.imag,
                g=siemens.real,
                b=siemens.imag,
            )
            self._add_changers(branch)
        flow = self._solution.branches.get(branch.name, defaultdict(float))
        flows = {"p1": flow["pf_mw"], "q1": flow["qf_mvar"], "p2": flow["pt_mw"], "q2": flow["qt_mvar"]}
        self._add(f"state of {table}", id=branch.name, connected1=branch.on, connected2=branch.on, **flows)
        self._add_limits(branch)

    def _is_line(self, branch: PiBranch) -> bool:
        moved = any((kind, branch.name) in self._solution.moved for kind in ("tap", "shift"))
        return (
            branch.ratio == 1
            and not (branch.shift or branch.tap_factors or branch.shift_offsets or moved)
            and (branch.start.kv == branch.end.kv or bool(branch.shunts[1]))
        )

    def _is_loop(self, branch: PiBranch) -> bool:
        """pypowsybl's load flow leaves out a line from a bus to itself, so its charging becomes a shunt."""
        return branch.start is branch.end and self._is_line(branch)

    def _add_changers(self, branch: PiBranch) -> None:
        """The positions have the numbers that a result's actions give them."""
        name, first, same = branch.name, branch.first_position or 0, dict.fromkeys("rxgb", 0.0)
        if branch.tap_factors:
            factors, now = _with_present(branch.tap_factors, 1.0)
            self._add("ratio", id=name, low_tap=first, tap=first + now, oltc=True, regulating=False)
            for factor in factors:
                self._add("steps of ratio", id=name, rho=1 / factor, **same)
        if branch.shift or branch.shift_offsets or ("shift", name) in self._solution.moved:
            offsets, now = _with_present(branch.shift_offsets, 0.0)
            idle = {"regulation_mode": "CURRENT_LIMITER", "regulating": False}
            self._add("phase", id=name, low_tap=first, tap=first + now, **idle)
            for offset in offsets:
                self._add("steps of phase", id=name, rho=1.0, alpha=-branch.shift - offset, **same)

    def _add_limits(self, branch: PiBranch) -> None:
        ratings = {("permanent", -1): branch.rate_mva}
        if branch.rate_mva < branch.emergency_mva < inf:
            ratings["temporary", TEMPORARY_SECONDS] = branch.emergency_mva
        for side, node, share in zip(("ONE", "TWO"), (branch.start, branch.end), branch.current, strict=True):
            if not (0 < branch.rate_mva < inf and 0 < share < UNLIMITED_END):
                continue
            for (name, seconds), mva in ratings.items():
                limit = {"name": name, "type": "CURRENT", "value": 1000 * share * mva / sqrt(3) / node.kv}
                self._add(
                    "operational_limits",
                    element_id=branch.name,
                    side=side,
                    **limit,
                    acceptable_duration=seconds,
                )

    def _add_dcline(self, line: HvdcLine) -> None:
        """The rectifier takes all the losses, and each converter gives the reactive power that was solved."""
        solved, sent = self._solution.dclines.get(line.name, defaultdict(float)), line.schedule_mw
        lost = 100 * (line.loss_mw / sent + line.loss_share) if sent else 0.0
        stations = {}
        for k, (node, loss, q) in enumerate(
            ((line.start, lost, solved["qf_mvar"]), (line.end, 0.0, solved["qt_mvar"])), 1
        ):
            name = stations[f"converter_station{k}_id"] = f"{line.name} converter {k}"
            self._add(
                "vsc_converter_stations",
                id=name,
                **_at(node),
                loss_factor=loss,
                voltage_regulator_on=False,
                target_q=q,
            )
        power = {
            "target_p": sent,
            "max_p": max(sent, line.capacity_mw),
            "converters_mode": "SIDE_1_RECTIFIER_SIDE_2_INVERTER",
        }
        self._add("hvdc_lines", id=line.name, **stations, r=0.0, nominal_v=line.start.kv, **power)


def _with_present(steps: Sequence[float], present: float) -> tuple[list[float], int]:
    """Return the steps with the present setting, and its place. If it is none of them, it comes last."""
    now = next((k for k, step in enumerate(steps) if abs(step - present) <= _ON_STEP), len(steps))
    return [*steps[:now], present, *steps[now + 1 :]], now


def _level(node: Node) -> str:
    return f"VL{node.name.removeprefix('B')}"


def _at(node: Node, side: str = "") -> dict[str, str]:
    return {f"voltage_level{side}_id": _level(node), f"bus{side}_id": node.name}


def _line(branch: PiBranch, base_mva: float) -> dict[str, float]:
    """Return a line's ohms and siemens. Between two base voltages, its shunts make up for their ratio."""
    near, far = branch.start.kv, branch.end.kv
    impedance = branch.impedance or 1j * LEAST_REACTANCE * (near != far)
    ohms, cells = impedance * near * far / base_mva, dict[str, float]()
    for side, kv, shunt in zip("12", (near, far), branch.shunts, strict=True):
        siemens = shunt * base_mva / kv**2 + (base_mva / kv**2 / impedance - 1 / ohms if near != far else 0)
        cells |= {f"g{side}": siemens.real, f"b{side}": siemens.imag}
    return cells | {"r": ohms.real, "x": ohms.imag}
