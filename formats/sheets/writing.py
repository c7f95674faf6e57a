"""A region's conditions are written as the files of its bundle, which read back exactly."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.sheets.csvfile import csv_text
from tieline.formats.sheets.table import BLOCK_CELLS
from tieline.formats.sheets.vocabulary import BRANCHES, GENERATORS, NO_BUS, TIMINGS
from tieline.models.grid.conditions import EVERY_STEP, LOAD_COLUMNS, Changes, Conditions


def write_conditions(folder: Path, conditions: Conditions) -> None:
    """loads.csv is always written, and lists every time. The other two exist only if they have columns."""
    starts = [""]
    if conditions.times is not None:  # the last is for EVERY_STEP
        starts = [csv_text({"": [time]}, header=False)[:-1] + "," for time in conditions.times] + [","]
    time = [] if conditions.times is None else ["time"]
    for kind, changes in ((GENERATORS, conditions.generators), (BRANCHES, conditions.branches)):
        path = folder / f"{kind.name}.csv"
        if changes.values:
            columns = [name for name in kind.columns if name in changes.values]
            _write(
                path, [*time, kind.noun, *columns], _lines(changes, columns, starts, slice(0, len(changes)))
            )
        else:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"{path}: cannot remove it: {error.strerror}") from error
    scale = [] if conditions.load_factors is None else ["scale"]
    _write(folder / "loads.csv", [*time, "bus", *LOAD_COLUMNS, *scale], _load_lines(conditions, starts))


def _write(path: Path, header: Sequence[str], pieces: Iterator[str]) -> None:
    write_atomically(path, chain([",".join(header) + "\n"], pieces))


def _load_lines(conditions: Conditions, starts: Sequence[str]) -> Iterator[str]:
    """A row of no bus carries a step's factor, or only names a step that has no other row."""
    loads, factors, count = conditions.loads, conditions.load_factors, len(conditions.times or ())
    steps = np.arange(EVERY_STEP, count)
    edges = np.searchsorted(loads.step, np.append(steps, count).astype(loads.step.dtype))
    bare = edges[:-1] == edges[1:]
    bare[0] &= not count
    ends = {}
    if factors is not None:
        ends = dict(zip(range(count) if len(factors) > 1 else [EVERY_STEP], _cells(factors), strict=True))
        bare[np.array(list(ends)) + 1] = True
    columns, done = [*LOAD_COLUMNS, *["scale"] * bool(ends)], 0
    for step, edge in zip(steps[bare].tolist(), edges[:-1][bare].tolist(), strict=True):
        yield from _lines(loads, columns, starts, slice(done, edge))
        yield f"{starts[step]}{NO_BUS},," + f",{ends.get(step, '')}" * bool(ends) + "\n"
        done = edge
    yield from _lines(loads, columns, starts, slice(done, len(loads)))


def _lines(changes: Changes, columns: Sequence[str], starts: Sequence[str], entries: slice) -> Iterator[str]:
    for first in range(entries.start, entries.stop, BLOCK_CELLS):
        block = slice(first, min(first + BLOCK_CELLS, entries.stop))
        heads = [
            f"{starts[step]}{key}"
            for step, key in zip(changes.step[block].tolist(), changes.key[block].tolist(), strict=True)
        ]
        cells = [
            _cells(changes.values[n][block], n) if n in changes.values else [""] * len(heads) for n in columns
        ]
        yield "\n".join(map(",".join, zip(heads, *cells, strict=True))) + "\n"


def _cells(values: Floats, column: str = "") -> list[str]:
    if column == "when":
        words = {float(timing): word for word, timing in TIMINGS.items()}
        return [words.get(timing, "") for timing in values.tolist()]
    text = ",".join(map(repr, values.tolist())) + ","
    return text.replace(".0,", ",").replace("nan", "").split(",")[:-1]
