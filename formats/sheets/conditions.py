"""This module reads conditions as people have them, and a region's own. See docs/conditions.md."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.formats.sheets.csvfile import open_csv
from tieline.formats.sheets.entries import Entries, load_factors, place_entries, refuse_repeats
from tieline.formats.sheets.equipment import look_up
from tieline.formats.sheets.frames import is_parquet, open_frame, open_parquet
from tieline.formats.sheets.layout import WideFile, header_likeness
from tieline.formats.sheets.merging import check_limits, check_offers, merged, warn_of_replaced_loads
from tieline.formats.sheets.rows import Rows, read_rows
from tieline.formats.sheets.steps import Bound, find_steps
from tieline.formats.sheets.table import Block, Origin, Table
from tieline.formats.sheets.vocabulary import (
    BRANCHES,
    COST_COLUMNS,
    GENERATORS,
    KINDS,
    LOADS,
    NO_BUS,
    OFFER_COLUMNS,
    Kind,
)
from tieline.formats.sheets.writing import write_conditions
from tieline.models.grid.cases.case import Case
from tieline.models.grid.conditions import CENTRE, LOAD_COLUMNS, Conditions
from tieline.models.grid.tables import Grid

__all__ = [
    "FILE_NAMES",
    "Source",
    "WideFile",
    "check_syntax",
    "read_conditions",
    "read_own_conditions",
    "write_conditions",
]

FILE_NAMES = tuple(f"{kind.name}.csv" for kind in KINDS)

Source = str | PathLike[str] | WideFile | Any  # or a data frame

# These columns have an effect only under some objectives.
_OBJECTIVES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(COST_COLUMNS, ("cost",)),
    "p_mw": ("redispatch", "actions", "margin"),
    **dict.fromkeys(OFFER_COLUMNS, ("actions", "margin")),
}


def read_conditions(
    grid: Grid,
    *,
    loads: Source | Sequence[Source] | Mapping[int, tuple[float, float]] | None = None,
    generators: Source | Sequence[Source] = (),
    branches: Source | Sequence[Source] = (),
    first: Bound = None,
    last: Bound = None,
    objective: str = "cost",
    case: Case | None = None,
    own: bool = False,
    bundled: bool = False,
) -> Conditions:
    """Read conditions from several tables, of which a later one wins.

    `first` and `last` are the first and the last step to keep.

    `case` lets equipment that the grid left out be told from a mistake. `own` says that the grid is a region.
    `bundled` says that the tables are its share of larger ones, which may well be empty.
    """
    tables = [_usable(rows, objective) for rows in _read_all(loads, generators, branches, own)]
    keys = [look_up(rows, grid, case, own) for rows in tables]
    steps = find_steps(tables, first, last)

    factors = None
    entries: dict[str, list[Entries]] = {kind.name: [] for kind in KINDS}
    for rows, own_keys, times, of_stamp in zip(tables, keys, steps.times, steps.of_stamp, strict=True):
        if not (len(rows.line) or bundled):
            rows.origin.warn("there are no rows below the header, so it changes nothing")
        if rows.kind is LOADS and rows.stamps.names and not own:
            blank = [line for line, label in zip(rows.stamps.lines, times.labels, strict=True) if not label]
            rows.origin.refuse((line, "time is empty") for line in blank)
        refuse_repeats(rows, times, own_keys)
        if rows.kind is LOADS:
            factors = load_factors(rows, of_stamp, len(steps.labels or ()), factors)
        if rows.by is not None:
            entries[rows.kind.name].append(place_entries(rows, of_stamp, own_keys, grid))
    warn_of_replaced_loads(entries[LOADS.name])
    at_buses, units, lines = (merged([table.changes for table in entries[kind.name]]) for kind in KINDS)
    check_limits(entries[GENERATORS.name], units, grid, steps.labels)
    check_offers(entries[GENERATORS.name], units, grid, steps.labels)
    if objective == "redispatch" and "p_mw" in units.values:
        units = replace(units, values={**units.values, CENTRE: units.values["p_mw"]})
    return Conditions(steps.labels, at_buses, units, lines, factors)


def read_own_conditions(folder: Path, grid: Grid, objective: str = "cost") -> Conditions:
    """Read those of `FILE_NAMES` that a folder holds. They may name only what the region has."""
    loads, units, lines = (folder / name if (folder / name).exists() else None for name in FILE_NAMES)
    return read_conditions(
        grid, loads=loads, generators=units, branches=lines, objective=objective, own=True, bundled=True
    )


def check_syntax(
    *,
    loads: Source | Sequence[Source] = (),
    generators: Source | Sequence[Source] = (),
    branches: Source | Sequence[Source] = (),
) -> None:
    """Raise the faults that show without a grid."""
    _read_all(loads, generators, branches, own=False)


def _read_all(loads: Source, generators: Source, branches: Source, own: bool) -> list[Rows]:
    """The faults of all the tables are raised at once."""
    tables, faults = [], list[str]()
    for kind, given in ((LOADS, loads), (GENERATORS, generators), (BRANCHES, branches)):
        sources = [s for s in (given if isinstance(given, list | tuple) else [given]) if s is not None]
        for number, source in enumerate(sources, 1):
            label = f"{kind.name} table {number}" if len(sources) > 1 else kind.name
            try:
                tables.append(_read(source, kind, label, own))
            except InputError as error:
                faults += error.faults
    if faults:
        raise InputError(*faults)
    return tables


def _read(source: Source, kind: Kind, label: str, own: bool) -> Rows:
    wide = source if isinstance(source, WideFile) else WideFile(source)
    if isinstance(wide.file, str | PathLike):
        path = Path(wide.file)
        sought = f"the columns {', '.join((kind.noun, *kind.columns[:2]))}"
        table = (
            open_parquet(path) if is_parquet(path) else open_csv(path, partial(header_likeness, kind), sought)
        )
    elif isinstance(wide.file, Mapping) and kind is LOADS:
        table = _table_of_loads(wide.file)
    else:
        table = open_frame(wide.file, label)
    return read_rows(table, kind, wide, own)


def _table_of_loads(loads: Mapping[Any, Any]) -> Table:
    """Make a table from {bus: (pd_mw, qd_mvar)}."""
    rows = [(NO_BUS, "", "")]
    for bus, load in loads.items():
        try:
            row = np.array([bus, *load], dtype=float) if not isinstance(load, str) else np.zeros(0)
        except (TypeError, ValueError, OverflowError):
            row = np.zeros(0)
        if row.shape != (3,) or not np.all(np.abs(row) < 2**53) or not row[0].is_integer():
            raise InputError(f"loads: expected bus: (pd_mw, qd_mvar), but found {bus!r}: {load!r}")
        rows.append((str(int(row[0])), repr(float(row[1])), repr(float(row[2]))))
    block = Block(np.zeros(len(rows), dtype=np.int64), list(zip(*rows, strict=True)))
    return Table(Origin("loads"), ("bus", *LOAD_COLUMNS), iter([block]))


def _usable(rows: Rows, objective: str) -> Rows:
    idle = [name for name, uses in _OBJECTIVES.items() if name in rows.values and objective not in uses]
    if not idle:
        return rows
    rows.origin.warn(f"{' and '.join(idle)} cannot be used, since the objective is {objective}")
    return replace(rows, values={name: values for name, values in rows.values.items() if name not in idle})
