"""The solution goes into the user's own RAW or RAWX file.

All that it does not change stays as it was written.
"""

import warnings
from math import isnan
from typing import Any

from tieline.errors import TielineWarning
from tieline.formats.equipment import Equipment, Node
from tieline.formats.operators.solution import NamedSolution, NoDeviceError, VoltageSetPoint, shared_out
from tieline.formats.psse.buses import LOAD_BUS
from tieline.formats.psse.network import RawNetwork
from tieline.formats.psse.records import RawRecord
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import SourceModel
from tieline.models.grid.cases.findings import listing

NEW_LOAD = "TL"  # the identifier of a load at a bus that had none
LEAST_LOAD = 1e-6  # MW or MVAr
_STATUS_OF_WINDINGS = {(): 0, (1, 2, 3): 1, (1, 3): 2, (1, 2): 3, (2, 3): 4}


def solved_raw(source: SourceModel, solution: NamedSolution) -> bytes:
    network = RawNetwork(source, equipment := Equipment(source.source, solution.base_mva))
    update = _RawUpdate(network, solution)
    new_loads = update.loads()
    added = (
        node.name for node in equipment.nodes if node.number < 0 and node not in network.injections.loads
    )
    if unwritten := [name for name in added if abs(solution.served(name)) > LEAST_LOAD]:
        text = f"the solved file has no bus for the imbalance at these: {listing(unwritten)}"
        warnings.warn(f"{source.source}: {text}", TielineWarning, stacklevel=2)
    for part in (update.voltages, update.units, update.branches, update.shunts, update.dclines):
        part()
    return network.model.rewrite(network.model.groups, new_loads)


class _RawUpdate:
    def __init__(self, network: RawNetwork, solution: NamedSolution) -> None:
        self._network, self._solution = network, solution

    def _magnitude(self, node: Node) -> float:
        return float(self._solution.buses.get(node.name, {}).get("vm_pu") or abs(node.voltage or 1.0))

    def voltages(self) -> None:
        buses = self._network.buses
        places = [(buses.records[number], node, "vm", "va") for number, node in buses.nodes.items()]
        places += [(record, node, "vm", "va") for record, node in buses.parts]
        places += [(record, node, "vmstar", "anstar") for record, node in self._network.branches.stars]
        for record, node, magnitude, angle in places:
            if (solved := self._solution.buses.get(node.name)) and solved["vm_pu"]:
                record.changes |= {magnitude: solved["vm_pu"], angle: solved["va_deg"]}

    def loads(self) -> list[dict[str, Any]]:
        """Each load gets the constant power that was served.

        Return new ones, for the buses that have none.
        """
        added, loads = [], self._network.injections.loads
        for node in dict.fromkeys([*self._network.buses.nodes.values(), *loads]):
            if node.name not in self._solution.buses:
                continue
            wanted, here = self._solution.served(node.name), loads.get(node, [])
            if not here and abs(wanted) > LEAST_LOAD:
                place = {
                    "ibus": node.number,
                    "loadid": NEW_LOAD,
                    "stat": 1,
                    "area": node.area,
                    "zone": node.zone,
                }
                added.append(place | {"pl": wanted.real, "ql": wanted.imag})
            active = shared_out(wanted.real, [drawn.real for _, drawn in here])
            reactive = shared_out(wanted.imag, [drawn.imag for _, drawn in here])
            for (load, drawn), p, q in zip(here, active, reactive, strict=True):
                varying = [name for name in ("ip", "iq", "yp", "yq") if load.number(name, 0.0)]
                if varying or abs(complex(p, q) - drawn) > LEAST_LOAD:
                    gross = complex(p, q) + (load.power("dgenp", "dgenq") if load.whole("dgenm", 0) else 0)
                    load.changes |= dict.fromkeys(varying, 0.0) | {"pl": gross.real, "ql": gross.imag}
        return added

    def units(self) -> None:
        """Machines that regulate a far bus share its needs by their own rule.

        So each holds its own bus, unless the set points are the schedule's.
        """
        injections, buses = self._network.injections, self._network.buses
        for unit, record in injections.units.items():
            on, step_up = self._solution.unit_on.get(unit.name, unit.on), injections.step_ups.get(unit)
            if on != unit.on:
                record.changes["stat" if record.table == "generator" else "mode"] = int(on)
            if not (on and unit.name in self._solution.units):
                continue
            held = self._solution.schedule.get(unit.name)
            if not held or isnan(held.v_pu):
                held = VoltageSetPoint(self._magnitude(step_up.start if step_up else unit.node), "")
            if record.table == "facts":
                record.changes["vset"] = held.v_pu
                continue
            power = self._solution.power(unit.name, *unit.p_limits)
            if step_up and (flow := self._solution.branches.get(step_up.name)):
                power = -complex(flow["pf_mw"], flow["qf_mvar"])
            record.changes |= {"pg": power.real, "qg": power.imag, "vs": held.v_pu}
            if not held.far_bus:
                record.changes |= {name: 0 for name in ("ireg", "nreg") if record.number(name, 0.0)}
            if buses.kind(number := abs(record.whole("ibus"))) == LOAD_BUS:
                buses.records[number].changes["ide"] = 2
        for unit, record in injections.units.items():  # Those that only their bus's type kept off stay off.
            bus_record = buses.records[abs(record.whole("ibus"))]
            if "ide" in bus_record.changes and not self._solution.unit_on.get(unit.name, unit.on):
                record.changes["stat"] = 0

    def branches(self) -> None:
        windings: dict[RawRecord, list[int]] = {}
        for branch, origin in self._network.branches.origins.items():
            record, k, on = (
                origin.record,
                origin.winding,
                self._solution.branch_on.get(branch.name, branch.on),
            )
            if record.whole("kbus", 0):
                windings.setdefault(record, []).extend([k] * on)
            if on != branch.on:
                record.changes["stat"] = int(on)
            tap, shift = (self._solution.actions.get((kind, branch.name)) for kind in ("tap", "shift"))
            if (tap or shift) and not k:
                raise NoDeviceError(f"{quoted(branch.name)} is a line, which has no ratio and no shift")
            if tap:
                usual = branch.start.kv if record.whole("cw", 1) == 2 else 1.0
                record.changes[f"windv{k}"] = (
                    (record.number(f"windv{k}", 0.0) or usual) * tap["after"] / tap["before"]
                )
                # In the model the magnetising admittance lies behind the ratio, and in PSS/E before it.
                for column in (own for own in ("mag1", "mag2") if k == 1 and record.number(own, 0.0)):
                    record.changes[column] = record.number(column) * (tap["before"] / tap["after"]) ** 2
            if shift:
                record.changes[f"ang{k}"] = shift["after"]
        for record, live in windings.items():
            if "stat" in record.changes:
                record.changes["stat"] = _STATUS_OF_WINDINGS.get(tuple(live), 0)

    def shunts(self) -> None:
        """The change of a whole bus falls on its first shunt."""
        shunts, buses = self._network.injections.shunts, self._network.buses
        first = {node.name: record for record, node in reversed(shunts.values())}
        if self._network.model.version <= 30:
            first = {node.name: buses.records[number] for number, node in buses.nodes.items()} | first
        own = {node.name for node in buses.nodes.values()}
        for (kind, element), action in self._solution.actions.items():
            bus = self._solution.bus_names.get(element, "") if isinstance(element, int) else ""
            if kind != "shunt" or not (element in shunts or bus in own):
                continue
            if not (shunt := first.get(bus) if bus else shunts[str(element)][0]):
                raise NoDeviceError(f"bus {element} has no shunt that could hold its new susceptance")
            column = "binit" if shunt.table == "swshunt" else "bl"
            shunt.changes[column] = shunt.number(column, 0.0) + action["after"] - action["before"]

    def dclines(self) -> None:
        """A line-commutated converter's tap follows its bus's voltage, which keeps its angle."""
        for link, origin in self._network.dclines.origins.items():
            if not (solved := self._solution.dclines.get(link.name)):
                continue
            line = origin.record
            for k, (side, node) in enumerate(zip(origin.sides, (link.start, link.end), strict=True)):
                if origin.bridges:
                    tap = origin.bridges[k].tap_per_voltage * self._magnitude(node)
                    line.changes |= {f"tap{side}": tap} if tap else {}
                    continue
                if line.whole(f"mode{side}", 1) == 1:
                    line.changes[f"acset{side}"] = self._magnitude(node)
                    line.changes |= {f"vsreg{side}": 0} if line.number(f"vsreg{side}", 0.0) else {}
                if ("hvdc", link.name) in self._solution.actions and side == origin.ordered:
                    line.changes[f"dcset{side}"] = solved["pt_mw"] if k else -solved["pf_mw"]
            if origin.bridges and ("hvdc", link.name) in self._solution.actions:
                if solved["pf_mw"] < 0:
                    raise NoDeviceError(f"{quoted(link.name)} is line-commutated, and cannot run backwards")
                line.changes |= {"mdc": 1, "setvl": solved["pf_mw"]}
