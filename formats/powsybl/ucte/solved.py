"""solved.uct is the user's own file, with the solution's numbers put in."""

from math import nan
from typing import Any

from tieline.errors import InputError
from tieline.formats.powsybl.ucte.records import CELLS, OUT_OF_SERVICE, UcteRecord, read_ucte
from tieline.formats.powsybl.ucte.units import regulates
from tieline.models.grid.cases.case import SourceModel

_IN_SERVICE = {out: closed for closed, out in OUT_OF_SERVICE.items()}
_NO_UNIT = {"type": 0, "p": 0, "q": 0} | dict.fromkeys(("min_p", "max_p", "min_q", "max_q"), nan)


def solved_ucte(model: SourceModel, network: Any) -> bytes:
    """`network` was imported from the model, and has the solution as its set points."""
    file, solved = read_ucte(model), _SolvedCells(network)
    for record in (record for records in file.blocks.values() for record in records):
        changes = {"N": solved.of_node, "R": solved.of_regulation}.get(record.block, solved.of_branch)(record)
        for cell, value in changes.items():
            start, end = CELLS[record.block][cell]
            if len(f"{value:.0f}") > end - start:
                raise InputError(f"{model.source}: UCTE-DEF cannot hold {value:.0f} in line {record.line}")
        file.lines[record.line - 1] = record.text(**changes)
    text = "\n".join(file.lines).rstrip("\n") + "\n"
    try:  # Other programs count columns in bytes.
        return text.encode("cp1252")
    except UnicodeEncodeError:
        return text.encode()


class _SolvedCells:
    def __init__(self, network: Any) -> None:
        def named(table: str) -> dict[str, Any]:
            return {
                row.Index: row for row in getattr(network, f"get_{table}")(all_attributes=True).itertuples()
            }

        self._loads, self._units = named("loads"), named("generators")
        self._buses, halves = named("bus_breaker_view_buses"), named("boundary_lines")
        self._halves = {own.pairing_key: own for own in halves.values() if own.connected and not own.paired}
        self._closed = {name: half.connected for name, half in halves.items()}
        self._closed |= {name: own.connected1 and own.connected2 for name, own in named("branches").items()}
        self._closed |= {name: not switch.open for name, switch in named("switches").items()}
        self._changers = {kind: named(f"{kind}_tap_changers") for kind in ("ratio", "phase")}

    def of_node(self, node: UcteRecord) -> dict[str, float]:
        code, drawn = node.identifier, 0j
        if not (code in self._buses or code in self._halves):
            return {}
        if bus := self._buses.get(code):
            drawn += complex(bus.fictitious_p0, bus.fictitious_q0)
        for load in filter(None, (self._loads.get(f"{code}_load"), self._halves.get(code))):
            drawn += complex(load.p0, load.q0)
        cells = {"load_p": drawn.real, "load_q": drawn.imag}
        if code[0] == "X" and code in self._buses:  # Its generation is counted in what it draws.
            return cells | {"p": 0, "q": 0}
        if not (unit := self._units.get(f"{code}_generator")):
            return cells
        if not unit.connected:
            return cells | _NO_UNIT
        cells |= {"p": -unit.target_p, "q": -unit.target_q}
        return cells | {"kv": unit.target_v} if regulates(node) else cells

    def of_regulation(self, regulation: UcteRecord) -> dict[str, float]:
        name = regulation.identifier
        taps = {f"{kind}_tap": own[name].tap for kind, own in self._changers.items() if name in own}
        return {cell: tap for cell, tap in taps.items() if tap != regulation.number(cell)}

    def of_branch(self, branch: UcteRecord) -> dict[str, float]:
        if branch.block not in ("L", "T"):
            return {}
        status, closed = int(branch.cells["status"]), self._closed.get(branch.identifier, branch.closed)
        return {"status": (_IN_SERVICE if closed else OUT_OF_SERVICE).get(status, status)}
