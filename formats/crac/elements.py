"""This module finds the equipment that a CRAC names by PowSyBl's identifiers."""

import re
from dataclasses import dataclass

from tieline.formats.operators.case import turned
from tieline.formats.sheets.register import EquipmentRegister
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case, Device
from tieline.models.grid.cases.columns import Branch
from tieline.models.grid.cases.findings import MAX_ALIKE
from tieline.models.grid.tables import Grid


class CracFault(Exception):
    """It says what is wrong with one entry of a CRAC."""


@dataclass(frozen=True)
class Side:
    """This is the end of one of our branches at which an element has one of its two sides."""

    branch: int
    end: int
    forward: bool  # whether a flow from side 1 to side 2 runs from that branch's from bus to its to bus


class CracElements:
    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._unknown_count = case, 0
        self._registers = {
            noun: EquipmentRegister.of(noun, grid, case) for noun in ("branch", "generator", "dcline")
        }
        self._shifters = {own.element: own for own in case.devices if own.kind == "shift" and own.steps}
        ends = case.branch[:, [Branch.F_BUS, Branch.T_BUS]].tolist()
        self._between = {frozenset(pair): row for row, pair in enumerate(ends, 1)}

    def sides(self, name: str) -> tuple[Side, Side]:
        """Return the two sides of a line, a transformer, a switch or a tie."""
        if found := self._branch(name):
            row, forward = found
            return Side(row, int(not forward), forward), Side(row, int(forward), forward)
        first, second = self._halves(name)
        if first and second:
            return Side(first, 0, True), Side(second, 0, False)
        if first:
            return Side(first, 0, True), Side(first, 1, True)
        if second:
            return Side(second, 1, False), Side(second, 0, False)
        raise self._unknown(name, "branch")

    def branches(self, name: str) -> list[int]:
        """Return the rows that make up an element: one, a tie's halves, or a transformer's windings."""
        if windings := self._registers["branch"].windings(name.strip()):
            return windings
        return list(dict.fromkeys(side.branch for side in self.sides(name)))

    def lost(self, name: str) -> tuple[str, list[int]]:
        """Return the table and the rows that fail with an element."""
        for noun, table in (("generator", "generators"), ("dcline", "dclines")):
            if row := self._row(noun, name):
                return table, [row]
        rows = self.branches(name)
        if len(rows) == 2 and not self._branch(name) and all(self._halves(name)):
            # Two halves meet in a branch with no impedance, which would be left as an island.
            boundary = frozenset(self._case.branch[[row - 1 for row in rows], Branch.T_BUS].tolist())
            rows += [self._between[boundary]] if len(boundary) == 2 and boundary in self._between else []
        return "branches", rows

    def shifter(self, name: str) -> Device:
        (row, *others) = self.branches(name)
        if others or row not in self._shifters:
            raise CracFault(f"{self._case.source} gives {quoted(name)} no phase tap changer")
        return self._shifters[row]

    def dcline(self, name: str) -> int:
        if row := self._row("dcline", name):
            return row
        raise self._unknown(name, "dcline")

    def in_grid(self, noun: str, row: int) -> bool:
        return row in self._registers[noun].in_grid

    def _row(self, noun: str, name: str) -> int:
        """Return 0 if nothing has this identifier. `branch 7` is the branch in row 7."""
        register, text = self._registers[noun], name.strip()
        found = register.identified(text)
        if not found and re.fullmatch(rf"{noun} [0-9]{{1,15}}", text):
            found = register.find(text, None, "row")
        if len(found) > 1:
            raise CracFault(f"{quoted(name)} is the name of more than one {noun}")
        return found[0] if found else 0

    def _branch(self, name: str) -> tuple[int, bool] | None:
        """Return the row, and whether the name has its nodes in the model's order."""
        if row := self._row("branch", name):
            return row, True
        return (row, False) if (row := self._row("branch", turned(name))) else None

    def _halves(self, name: str) -> tuple[int, int]:
        """Each half runs from its own grid to the boundary. One that is another operator's is 0."""
        names = self._case.tie_lines.get(name.strip()) or name.split(" + ")
        if len(names) != 2:
            return 0, 0
        first, second = ((self._branch(half) or (0,))[0] for half in names)
        return (first, second) if self._case.partners_to_come or (first and second) else (0, 0)

    def _unknown(self, name: str, noun: str) -> CracFault:
        if cause := self._case.unkept_switches.get(name.strip()):
            return CracFault(f"the switch {quoted(name)} {cause}")
        self._unknown_count += 1  # A hint takes long to find, and only the first faults are shown.
        hint = self._registers[noun].hint(name.strip()) if self._unknown_count <= MAX_ALIKE else ""
        return CracFault(f"{self._case.source} has no {noun} {quoted(name)} that Tieline models{hint}")
