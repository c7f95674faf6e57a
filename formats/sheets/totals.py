"""The files of interfaces and of reserves both give a row to each member of a named group."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, TypeVar

import numpy as np

from tieline.errors import InputError
from tieline.formats.sheets.csvfile import Sheet
from tieline.formats.sheets.equipment import NOTHING, rows_named
from tieline.formats.sheets.numerals import Numerals
from tieline.formats.sheets.small import read_small
from tieline.formats.sheets.table import Fault, Origin, folded
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.tables import Grid

MOST_ROWS = 100_000
MOST_GROUPS = 1000  # each is a shared value in every region
LARGEST = 1e15

_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class GroupedSheet:
    """It gathers the faults of all rows, which `refuse` then reports at once."""

    sheet: Sheet
    noun: str  # the title of the column that names the groups
    names: list[str]  # of the groups, in the order in which they first appear
    group: list[int]  # of each row
    numbers: dict[str, list[float]]  # NaN where a cell is empty, or its column absent
    numerals: Numerals
    faults: list[Fault]

    @classmethod
    def read(
        cls,
        source: Any,
        label: str,
        noun: str,
        limits: Sequence[str],
        numbers: Sequence[str],
        texts: Sequence[str],
    ) -> "GroupedSheet":
        """The header must have one of `limits`. The other columns are optional."""
        sheet = read_small(source, label, noun, limits, [*numbers, *texts])
        if not 0 < (count := len(sheet.lines)) <= MOST_ROWS:
            cause = f"it has {count:,} rows, and may have {MOST_ROWS:,}"
            raise InputError(f"{sheet.source}: {cause if count else 'there are no rows below the header'}")
        place: dict[str, tuple[int, str]] = {}  # names that look alike are one, spelled as at first
        group = [place.setdefault(folded(name), (len(place), name))[0] for name in sheet.texts(noun)]
        require_few(sheet.source, noun, len(place))
        if place.get("total", (0,))[0] == group[-1] > 0 and group.count(group[-1]) == 1:
            text = f"the last row is read as one more {noun}; remove it if it only sums the others"
            Origin(sheet.source).warn(text, sheet.lines[-1])
        titles, numerals = (
            [own for own in (*limits, *numbers) if own in sheet.columns],
            Numerals(sheet.delimiter),
        )
        read = {title: [np.nan] * count for title in (*limits, *numbers)}
        for title, column in zip(titles, sheet.numbers(*titles), strict=True):
            read[title] = column.tolist()
            # They show the decimal mark, and so what an element such as 1.000 means.
            numerals.read(title, sheet.columns[title], sheet.lines)
        faults = [
            (k, f"{title} {value:g} is beyond {LARGEST:g}")
            for title in titles
            for k, value in enumerate(read[title])
            if abs(value) > LARGEST
        ]
        return cls(sheet, noun, [name for _, name in place.values()], group, read, numerals, faults)

    def texts(self, title: str) -> list[str]:
        return self.sheet.texts(title) if title in self.sheet.columns else [""] * len(self.group)

    def label(self, group: int) -> str:
        return f"{self.noun} {quoted(self.names[group])}"

    def equipment(self, title: str, case: Case, grid: Grid, table: str) -> list[int]:
        """Return the row of what each cell names, or `NOTHING` if it is empty or the grid has no such row."""
        found, faults = rows_named(title, self.texts(title), self.numerals, grid, case)
        self.faults.extend(faults)
        known = {NOTHING, *getattr(grid, table).row.tolist()}
        rows = [meant[0] if meant else NOTHING for meant in found]
        if absent := sorted(set(rows) - known):
            Origin(self.sheet.source).warn(
                f"these are not connected to the grid, and so count for nothing: {title} {listing(absent)}"
            )
        return [row if row in known else NOTHING for row in rows]

    def agreed(self, title: str, keys: Sequence[_Key], noun: str = "") -> dict[_Key, float]:
        """Return the number that the rows of each key give. It need stand in only one of them."""
        first: dict[_Key, int] = {}
        values = self.numbers[title]
        for k, key in enumerate(keys):
            if (
                not isnan(values[k])
                and key != NOTHING
                and values[at := first.setdefault(key, k)] != values[k]
            ):
                label = f"{noun} {key}" if noun else self.label(self.group[k])
                self.faults.append(
                    (k, f"{label} has the {title} {values[k]:g} here, but {values[at]:g} in a row above")
                )
        return {key: values[k] for key, k in first.items()}

    def fault_of(self, group: int, cause: str) -> None:
        """Note a fault of a whole group, at its first row."""
        self.faults.append((self.group.index(group), f"{self.label(group)} {cause}"))

    def refuse(self) -> None:
        self.sheet.refuse(sorted(self.faults))


def require_few(source: str, noun: str, count: int) -> None:
    if count > MOST_GROUPS:
        raise InputError(f"{source}: it has {count:,} {noun}s, and may have {MOST_GROUPS:,}")
