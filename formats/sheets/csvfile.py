"""The one CSV reader, for files as people and spreadsheets save them, and the one writer."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.sheets.numerals import read_numerals
from tieline.formats.text import MEGABYTE, quoted, read_text
from tieline.models.grid.findings import MAX_ALIKE

MAX_BYTES = 500 * MEGABYTE
MAX_TITLE_LINES = 100

_DELIMITERS = ",;\t| "
_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # what a spreadsheet would run, or the reader would unquote


@dataclass(frozen=True)
class Sheet:
    """The wanted columns of a file, as trimmed text."""

    source: str
    delimiter: str
    columns: Mapping[str, Sequence[str]]
    lines: Ints

    def texts(self, name: str) -> list[str]:
        return [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in self.columns[name]]

    def numbers(self, *names: str) -> list[Floats]:
        """NaN for an empty cell. The columns are read together, since one may show the decimal mark."""
        cells = [cell for name in names for cell in self.columns[name]]
        values, causes = read_numerals(cells, self.delimiter)
        count = len(self.lines)
        self.refuse(
            (k % count, f"{names[k // count]} {quoted(cells[k])} {cause}") for k, cause in causes.items()
        )
        return list(values.reshape(len(names), count))

    def bus_numbers(self, values: Floats) -> Ints:
        """-1 for an empty cell."""
        bad = ~np.isnan(values) & ~((values >= 0) & (values < 2**53) & (values == np.round(values)))
        cells = self.columns["bus"]
        self.refuse((k, f"bus {quoted(cells[k])} is not a bus number") for k in np.flatnonzero(bad).tolist())
        return np.nan_to_num(values, nan=-1).astype(np.int64)

    def require(self, *names: str, among: Bools | bool = True) -> None:
        empty = {name: np.array([not cell for cell in self.columns[name]], dtype=bool) for name in names}
        self.refuse(
            (k, f"{name} is empty") for name in names for k in np.flatnonzero(empty[name] & among).tolist()
        )

    def refuse(self, faults: Iterable[tuple[int, str]]) -> None:
        """Raise the faults, if there are any. Each is a row's position and a cause."""
        refuse_lines(self.source, [(int(self.lines[k]), cause) for k, cause in faults])


def refuse_lines(source: str, faults: Sequence[tuple[int, str]]) -> None:
    messages = [f"{source}, line {line}: {cause}" for line, cause in sorted(faults)[:MAX_ALIKE]]
    if len(faults) > MAX_ALIKE:
        messages[-1] += f" (and {len(faults) - MAX_ALIKE} more faults)"
    if messages:
        raise InputError(*messages)


def read_csv(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Sheet:
    """Columns may stand in any order and letter case, among others, below a title."""
    stream = io.StringIO(read_text(path, MAX_BYTES))
    above, delimiter, header = _find_header(str(path), stream, required)
    wanted = [name for name in (*required, *optional) if name in header]
    if repeated := [name for name in wanted if header.count(name) > 1]:
        raise InputError(f"{path}, line {above}: there are two columns named {repeated[0]}")
    places = [header.index(name) for name in wanted]
    width = max(k for k, name in enumerate(header) if name) + 1

    columns: list[list[str]] = [[] for _ in wanted]
    lines, faults = [], []
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if not "".join(row).strip() or row[0].startswith(("# ", "```")):
                continue
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and "".join(row[width:]).strip():
                cause = f"this row has more cells than the header; quote any cell that holds {delimiter!r}"
                faults.append((above + reader.line_num, cause))
            for column, place in zip(columns, places, strict=True):
                column.append(row[place].strip())
            lines.append(above + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {above + reader.line_num}: {error}; is a quote left open?") from None
    refuse_lines(str(path), faults)
    return Sheet(
        str(path), delimiter, dict(zip(wanted, columns, strict=True)), np.array(lines, dtype=np.int64)
    )


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    write_atomically(path, csv_text(columns))


def csv_text(columns: Mapping[str, Iterable[Any]], header: bool = True) -> str:
    """Columns of equal length. Text stays text in a spreadsheet; None and NaN leave the cell empty."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    if header:
        writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    return stream.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        value = value.replace("\r", "\n")  # the csv module quotes only the line end that it writes
        return f"'{value}" if _FORMULA.match(value.lstrip()) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def _find_header(source: str, stream: Iterable[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names."""
    nearest: tuple[int, list[str]] = (0, list(required))
    for number, line in enumerate(islice(stream, MAX_TITLE_LINES), 1):
        if not any(name.partition("_")[0] in line.casefold() for name in required):
            continue
        for delimiter in _DELIMITERS:
            header = _names(line, delimiter)
            missing = [name for name in required if name not in header]
            if delimiter == " " and (missing or set(header) - {*required, "time", ""}):
                continue  # a title could pass for a header parted by blanks, were other words allowed
            if not missing:
                return number, delimiter, header
            if len(missing) < len(nearest[1]):
                nearest = number, missing
    number, missing = nearest
    if number:
        raise InputError(f"{source}, line {number}: the header has no column {' or '.join(missing)}")
    raise InputError(f"{source}: found no header row with the columns {', '.join(required)}")


def _names(line: str, delimiter: str) -> list[str]:
    """`Pd (MW)` is pd_mw."""
    head = line[: csv.field_size_limit()].strip("\n")
    cells = next(csv.reader([head], delimiter=delimiter, skipinitialspace=True), [])
    return ["_".join(re.findall(r"[^\W_]+", cell.casefold())) for cell in cells]
