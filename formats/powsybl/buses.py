"""In a model, what closed switches join is one bus, which is named after its first part.

A switch that is kept as a branch joins nothing.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from tieline.formats.equipment import Equipment, Node, PiBranch, Unit
from tieline.formats.powsybl.library import Network, Row, rows
from tieline.formats.powsybl.state import phasor
from tieline.formats.powsybl.switches import KeptSwitches, kept_switches


def title_of(element: Row) -> str:
    """Return an element's readable name, unless it only repeats the identifier."""
    title: str = element.name.strip()
    return "" if title == element.Index.strip() else title


def bus_names(network: Network) -> dict[str, str]:
    """Return each bus's name by pypowsybl's own identifier, which is made up and follows the topology."""
    names: dict[str, str] = {}
    for part in rows(network, "bus_breaker_view_buses"):
        if part.bus_id:
            names.setdefault(part.bus_id, part.Index.strip())
    return names


class PowsyblBuses:
    def __init__(self, network: Network, equipment: Equipment, switched: Collection[str] = ()) -> None:
        self._equipment, kept = equipment, kept_switches(network, switched)
        self._levels = {level.Index: level for level in rows(network, "voltage_levels")}
        self._countries = {station.Index: station.country for station in rows(network, "substations")}
        self._areas = _areas(network)
        self._nodes: dict[str, Node] = {}
        names, parts = bus_names(network), rows(network, "bus_breaker_view_buses")
        named = reversed(rows(network, "busbar_sections") + parts)
        titles = {part.bus_id: title_of(part) for part in named if title_of(part)}
        for bus in rows(network, "buses"):
            level = self._levels[bus.voltage_level_id]
            node = self._nodes[bus.Index] = self.add(names.get(bus.Index, bus.Index), level.Index)
            node.voltage = phasor(bus.v_mag, bus.v_angle, node)
            if title := titles.get(bus.Index) or (level.topology_kind == "NODE_BREAKER" and title_of(level)):
                node.labels["title"] = title
            equipment.limit_voltage(
                node, level.low_voltage_limit / node.kv, level.high_voltage_limit / node.kv
            )
            if drawn := complex(bus.fictitious_p0, bus.fictitious_q0):
                equipment.units.append(Unit.fixed(f"{node.name} fictitious", node, -drawn))
        self._of_part = {part.Index: self._nodes.get(part.bus_id) for part in parts}
        self._kv_of_part: dict[str, float] = {
            own.Index: self._levels[own.voltage_level_id].nominal_v for own in parts
        }
        self._keep(kept, parts)

    def _keep(self, kept: KeptSwitches, parts: list[Row]) -> None:
        """Give each side of a closed switch its own bus, and make a branch of each switch."""
        for part in (part for part in parts if part.Index in kept.leader):
            whole, leader = self._nodes[part.bus_id], kept.leader[part.Index]
            if part.Index == leader and leader.strip() != whole.name:
                labels = whole.labels | ({"title": title_of(part)} if title_of(part) else {})
                own = replace(whole, name=leader.strip(), labels=labels, shunt_devices=[], stepless=set())
                own.parted, self._of_part[leader] = True, own
                self._equipment.nodes.append(own)
            self._of_part[part.Index] = self._of_part[leader]
        for switch in kept.switches:
            start, end = (self._of_part[getattr(switch, f"bus_breaker_bus{side}_id")] for side in "12")
            assert start and end  # or it would not be kept
            link = PiBranch(switch.Index.strip(), start, end, 0j, on=not switch.open, title=title_of(switch))
            self._equipment.branches.append(link)
            self._equipment.switches.append(link)
        self._equipment.unkept_switches |= kept.refused

    def __getitem__(self, identifier: str) -> Node | None:
        return self._nodes.get(identifier)

    def at(self, element: Row, side: str = "") -> Node | None:
        """Return an element's bus, or None if it is not connected."""
        whole = self._nodes.get(getattr(element, f"bus{side}_id"))
        return whole and (self._of_part.get(getattr(element, f"bus_breaker_bus{side}_id", "")) or whole)

    def regulated_by(self, unit: Row) -> Node | None:
        whole = self._nodes.get(getattr(unit, "regulated_bus_id", ""))
        return whole and (self._of_part.get(unit.regulated_bus_breaker_bus_id) or whole)

    def regulated_kv(self, unit: Row) -> float | None:
        """Return the base voltage of the bus that a unit regulates, even if that is not in service."""
        return self._kv_of_part.get(getattr(unit, "regulated_bus_breaker_bus_id", ""))

    def beside(self, element: Row, side: str = "") -> Node | None:
        """Return where it is connected, or would be."""
        return self.at(element, side) or self._of_part.get(getattr(element, f"bus_breaker_bus{side}_id"))

    def add(self, name: str, level_id: str, kv: float | None = None, title: str = "") -> Node:
        """Add a bus with no voltage limits, in the area and the country of a voltage level."""
        level = self._levels[level_id]
        node = Node(name, kv or level.nominal_v, area=self._areas.get(level_id, 1))
        if title:
            node.labels["title"] = title
        if country := self._countries.get(level.substation_id):
            node.labels["country"] = country
        self._equipment.nodes.append(node)
        return node


def _areas(network: Network) -> dict[str, int]:
    """Return the area of each voltage level. PSS/E's areas keep their numbers, and others are counted."""
    areas = sorted(area.Index for area in rows(network, "areas") if area.area_type == "ControlArea")
    numbered = all(re.fullmatch(r"A\d{1,9}", area) for area in areas)
    number = {area: int(area[1:]) if numbered else k for k, area in enumerate(areas, 1)}
    members = rows(network, "areas_voltage_levels")
    return {member.voltage_level_id: number[member.Index] for member in members if member.Index in number}
