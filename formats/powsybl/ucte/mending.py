"""This module mends a UCTE-DEF file's text before pypowsybl's import, and the network after it."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan, sqrt
from statistics import median_low
from typing import Any

import numpy as np

from tieline.formats.equipment import DEFAULT_VOLTAGE_LIMITS, Equipment
from tieline.formats.powsybl.ucte.records import COUPLERS, OUT_OF_SERVICE, UcteRecord, read_ucte
from tieline.formats.powsybl.ucte.taps import apply_tap_tables, completed
from tieline.formats.powsybl.ucte.units import regulates, ucte_units
from tieline.formats.powsybl.ucte.xnodes import drawn, junctions, make_junction
from tieline.models.grid.cases.case import SourceModel
from tieline.models.grid.topology import components

IMPORT_PARAMETERS = {"ucte.import.combine-phase-angle-regulation": "true"}

_CODE_KV = (750, 380, 220, 150, 120, 110, 70, 27, 330, 500)  # by the seventh character of a node's code
_MACHINE_KV = 27  # the lowest code, which stands for any voltage of a machine
_NEAR_CODE = (0.92, 1.15)  # a grid of 380 kV may be rated at 420 kV, and is still one of 380 kV
_LEAST_OHMS = 0.05  # pypowsybl raises any reactance to this
_NO_COUPLER_LIMIT = 9999  # amperes


class UcteImport:
    def __init__(self, model: SourceModel) -> None:
        self._file = read_ucte(model)
        self._nodes = {node.identifier: node for node in self._file.blocks["N"]}
        self._branches = self._file.blocks["L"] + self._file.blocks["T"]
        self._units, self._junctions = ucte_units(self._file), junctions(self._file)
        self._remarks: list[tuple[str, str]] = []
        self._kv: dict[str, float] = {}  # of the nodes whose voltage level has another nominal voltage

    def text(self) -> str:
        """Return the records in their columns, as pypowsybl needs them."""
        blocks, trafos = self._file.blocks, {trafo.identifier for trafo in self._file.blocks["T"]}
        lines = ["##C 2007.05.01", "##N"]
        for node in self._nodes.values():
            heading = self._file.lines[node.line - 2].strip().upper()
            lines += [heading] if heading.startswith("##Z") else ["##ZXX"] * (len(lines) == 2)
            lines.append(node.text(**{cell: node.number(cell) for cell in ("load_p", "load_q", "p", "q")}))
        for block in ("L", "T"):
            # pypowsybl refuses a line between two X-nodes, even one that is out.
            kept = (own for own in blocks[block] if own.closed or {end[0] for end in own.ends} != {"X"})
            lines += [f"##{block}", *(branch.text(**self._changes(branch)) for branch in kept)]
        lines += ["##R", *(own.text(**completed(own)) for own in blocks["R"] if own.identifier in trafos)]
        return "\n".join(lines) + "\n"

    def _changes(self, branch: UcteRecord) -> dict[str, float]:
        changes = {cell: branch.number(cell) for cell in ("r", "x", "b")}
        if _is_limited_coupler(branch):
            changes |= {"status": 0, "r": 0, "x": 0, "b": 0}
        if not branch.number("amperes") > 0:
            changes["amperes"] = np.nan
        # pypowsybl refuses three closed lines at an X-node. They are closed again when it has its bus.
        if branch.block == "L" and any(end in self._junctions for end in branch.ends):
            changes["status"] = OUT_OF_SERVICE[0]
        return changes

    def mend_network(self, network: Any) -> None:
        self._restore_impedances(network)
        self._remarks += apply_tap_tables(self._file, network)
        self._restore_units(network)
        self._rebase_voltages(network)
        halves = list(network.get_boundary_lines(all_attributes=True).itertuples())
        for xnode, branches in self._junctions.items():
            meeting = [half for half in halves if half.pairing_key == xnode]
            make_junction(network, self._nodes[xnode], branches, meeting)
        # pypowsybl puts a line between a transformer and its X-node, and leaves it closed.
        behind_open = {end for trafo in self._file.blocks["T"] if not trafo.closed for end in trafo.ends}
        behind_open -= self._junctions.keys()
        for half in halves:
            if half.pairing_key in behind_open and half.Index[9:17] not in self._nodes:
                network.update_boundary_lines(id=half.Index, connected=False)
        for half in (half for half in halves if half.b and half.pairing_key not in self._junctions):
            if half.connected:
                self._remarks.append(
                    ("lines to X-nodes have all their charging at the other end", half.Index)
                )
            else:  # It is open at both ends, so the other half of its tie cannot charge it.
                network.update_boundary_lines(id=half.Index, b=0.0)

    def mend_equipment(self, equipment: Equipment) -> None:
        """Add what a network cannot hold: warnings, names, and the limits of single buses."""
        given = {unit.name for unit in self._units if unit.given}
        for unit in equipment.units:
            unit.given |= unit.name in given
        titles = {own.identifier.strip(): own.title for own in (*self._nodes.values(), *self._branches)}
        for node in equipment.nodes:
            if title := titles.get(node.name):
                node.labels["title"] = title
            if kv := self._kv.get(node.name):
                node.vmin, node.vmax = (limit * kv / node.kv for limit in DEFAULT_VOLTAGE_LIMITS)
        for link in equipment.branches:
            link.title = titles.get(link.name, link.title)
        amperes = {own.identifier.strip(): own.number("amperes") for own in self._branches}
        for link in equipment.switches:
            if 0 < (limit := amperes.get(link.name, 0.0)) < _NO_COUPLER_LIMIT:
                link.rate_mva, link.current = limit * sqrt(3) * link.start.kv / 1000, (1.0, 1.0)
        for remark, subject in (*self._remarks, *self._what_is_left_out()):
            equipment.note(remark, subject.strip())

    def _what_is_left_out(self) -> Iterator[tuple[str, str]]:
        yield from (("these blocks are not read", block) for block in self._file.unread)
        yield from ((remark, unit.name) for unit in self._units for remark in unit.remarks)
        for branch in self._branches:
            if branch.closed and branch.cells["amperes"] <= 0 and branch.cells["status"] not in COUPLERS:
                yield "a current limit that is not above 0 counts as none", branch.identifier
        reached = {end for branch in self._branches if branch.closed for end in branch.ends}
        for code, node in self._nodes.items():
            if code[0] == "X" and code in reached and regulates(node):
                yield "X-nodes keep to their schedule, and regulate no voltage", code
            if code[0] == "X" and code not in reached and drawn(node):
                yield "no branch in service reaches these X-nodes, so their exchange is left out", code

    def _restore_impedances(self, network: Any) -> None:
        small = {
            branch.identifier: 0.0 if branch.cells["status"] in COUPLERS else branch.number("x")
            for branch in self._branches
            if abs(branch.number("x")) < _LEAST_OHMS or _is_limited_coupler(branch)
        }
        known = {branch.identifier for branch in self._branches}
        for table in ("lines", "2_windings_transformers", "boundary_lines"):
            # A boundary line that the file lacks stands between a transformer and its X-node.
            names = [
                own for own in getattr(network, f"get_{table}")().index if own in small or own not in known
            ]
            if names:
                getattr(network, f"update_{table}")(id=names, x=[small.get(name, 0.0) for name in names])

    def _restore_units(self, network: Any) -> None:
        if not self._units:
            return
        present, buses = set(network.get_generators().index), network.get_bus_breaker_view_buses()
        for unit in (unit for unit in self._units if unit.name not in present):
            idle = dict.fromkeys(("min_p", "max_p", "target_p", "target_q"), 0.0)
            place = {"voltage_level_id": buses.voltage_level_id[unit.node], "bus_id": unit.node}
            network.create_generators(id=unit.name, voltage_regulator_on=False, **place, **idle)
        names = [unit.name for unit in self._units]
        min_p, max_p, min_q, max_q = np.array([unit.p_limits + unit.q_limits for unit in self._units]).T
        network.update_generators(id=names, min_p=np.full(len(names), -np.finfo(float).max))
        network.update_generators(id=names, max_p=max_p)
        network.update_generators(id=names, min_p=min_p)
        network.create_minmax_reactive_limits(id=names, min_q=min_q, max_q=max_q)

    def _rebase_voltages(self, network: Any) -> None:
        """A node's code has only ten voltages to choose from, so its windings and set points know better."""
        own_kv, levels = self._nominal_voltages(), defaultdict(list)
        for code, level in network.get_bus_breaker_view_buses().voltage_level_id.items():
            if code in self._nodes:
                levels[level].append(code)
        for level, codes in levels.items():
            if not (changed := [code for code in codes if own_kv[code] != _CODE_KV[int(code[6])]]):
                continue
            lowest, highest = (choose(own_kv[code] for code in codes) for choose in (min, max))
            network.update_voltage_levels(id=level, nominal_v=highest)
            remark = "these nodes' voltage limits lie around their rated or set voltage, not their code's"
            self._remarks += [(remark, code) for code in changed]
            if lowest < highest:
                low, high = DEFAULT_VOLTAGE_LIMITS
                network.update_voltage_levels(
                    id=level, low_voltage_limit=low * lowest, high_voltage_limit=high * highest
                )
                self._kv |= {code.strip(): own_kv[code] for code in codes}

    def _nominal_voltages(self) -> dict[str, float]:
        """Nodes that lines join have one voltage."""
        place = {code: k for k, code in enumerate(self._nodes)}
        pairs = [[place[end] for end in line.ends] for line in self._file.blocks["L"]]
        start, end = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        group = dict(zip(place, components(len(place), start, end).tolist(), strict=True))
        rated: dict[int, list[float]] = defaultdict(list)
        wanted: dict[int, list[float]] = defaultdict(list)
        for trafo in self._file.blocks["T"]:
            for code, cell in zip(trafo.ends, ("kv1", "kv2"), strict=True):
                rated[group[code]] += [trafo.cells[cell]] * (trafo.number(cell) > 0)
        for code, node in self._nodes.items():
            wanted[group[code]] += [node.cells["kv"]] * (node.number("kv") > 0)
        typical = {one: median_low(rated[one] or wanted[one] or [np.nan]) for one in set(group.values())}
        voltages = {}
        for code in place:
            coded, kv = float(_CODE_KV[int(code[6])]), typical[group[code]]
            near = coded != _MACHINE_KV and _NEAR_CODE[0] <= kv / coded <= _NEAR_CODE[1]
            voltages[code] = coded if near or isnan(kv) else kv
        return voltages


def _is_limited_coupler(branch: UcteRecord) -> bool:
    """It becomes a branch with no impedance, since a switch has no limit."""
    closed_coupler = branch.block == "L" and branch.cells["status"] == COUPLERS[0]
    return closed_coupler and 0 < branch.number("amperes") < _NO_COUPLER_LIMIT and len(set(branch.ends)) == 2
