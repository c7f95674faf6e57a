"""A case: MATPOWER's tables in MATPOWER's units, with every row, as its source gave them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tieline.arrays import Floats, Ints

Cells = tuple[tuple[str | float | None, ...], ...]  # a cell array, by rows; None for a nested value
Field = Floats | str | Cells


@dataclass(frozen=True)
class Case:
    """The tables have version 2's input columns, no more and no fewer. An absent table has no rows."""

    source: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    dclinecost: Floats
    extras: Mapping[str, Field] = field(default_factory=dict)  # the other fields; `a.b` for a nested one
    lines: Mapping[str, Ints] = field(default_factory=dict)  # per table, each row's line in the file
    notes: tuple[str, ...] = ()  # warnings from the reading, given when the case becomes a grid

    def place(self, table: str, position: int) -> str:
        """Where a message about one row begins."""
        return f"{self.source}, line {self.lines[table][position]}" if table in self.lines else self.source
