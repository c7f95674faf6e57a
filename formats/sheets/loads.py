"""Loads that replace a case's own: one set, or a series of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.formats.sheets.csvfile import Sheet, read_csv, write_csv
from tieline.formats.text import quoted
from tieline.models.grid.findings import listing
from tieline.models.grid.tables import Grid, positions

_COLUMNS = ("bus", "pd_mw", "qd_mvar")
_NO_BUS = "none"  # the bus of a row that stands for a step in which no load changes
_SERIES_HINT = "; give each bus one row, or name a column time to make a series"


@dataclass(frozen=True)
class Loads:
    """One entry per bus and step, in order of step. A bus left out of a step keeps the case's load."""

    source: str
    times: tuple[str, ...] | None  # the label of each step, if this is a series
    step: Ints  # position in `times`; 0 if there are none
    bus: Ints
    pd_mw: Floats
    qd_mvar: Floats

    @classmethod
    def from_mapping(cls, loads: Mapping[int, tuple[float, float]]) -> "Loads":
        """From {bus: (pd_mw, qd_mvar)}."""
        rows = []
        for bus, load in loads.items():
            try:
                row = np.array([bus, *load], dtype=float) if not isinstance(load, str) else np.zeros(0)
            except (TypeError, ValueError, OverflowError):
                row = np.zeros(0)
            if row.shape != (3,) or not np.all(np.abs(row) < 2**53) or not row[0].is_integer():
                raise InputError(f"loads: expected bus: (pd_mw, qd_mvar), but found {bus!r}: {load!r}")
            rows.append(row)
        number, pd_mw, qd_mvar = np.reshape(rows, (-1, 3)).T
        return cls(
            "loads", None, np.zeros(len(rows), dtype=np.int64), number.astype(np.int64), pd_mw, qd_mvar
        )

    def check(self, grid: Grid) -> None:
        """Refuse a load at a bus that the grid lacks, or has left out."""
        unknown = ~np.isin(self.bus, grid.buses.number) & ((self.pd_mw != 0) | (self.qd_mvar != 0))
        if unknown.any():
            raise InputError(
                f"{self.source}: the grid has no bus {listing(np.unique(self.bus[unknown]))} in service"
            )

    def apply(self, grid: Grid, step: int | None = None) -> Grid:
        """The grid with these loads, at one step if they are a series. Other buses are passed over."""
        if self.times is not None and (step is None or not 0 <= step < len(self.times)):
            wanted = "one set of loads" if step is None else f"step {step + 1}"
            raise InputError(
                f"{self.source}: this is a series of {len(self.times)} steps, but {wanted} is needed"
            )
        now = step if step and self.times else 0
        entries = slice(*np.searchsorted(self.step, [now, now + 1]))
        at = positions(grid.buses.number, self.bus[entries])
        pd, qd = grid.buses.pd.copy(), grid.buses.qd.copy()
        pd[at[at >= 0]] = self.pd_mw[entries][at >= 0] / grid.base_mva
        qd[at[at >= 0]] = self.qd_mvar[entries][at >= 0] / grid.base_mva
        return grid.with_loads(pd, qd)

    def restricted(self, bus_numbers: Ints) -> "Loads":
        """The loads at some buses, with all the times."""
        kept = np.isin(self.bus, bus_numbers)
        return replace(
            self, step=self.step[kept], bus=self.bus[kept], pd_mw=self.pd_mw[kept], qd_mvar=self.qd_mvar[kept]
        )


def read_loads(path: Path) -> Loads:
    """Times are labels, and steps follow the order in which they first appear."""
    sheet = read_csv(path, _COLUMNS, ("time",))
    if not len(sheet.lines):
        raise InputError(f"{path}: there are no rows below the header")
    times, step = _steps(sheet)
    filled = np.array([cell != _NO_BUS for cell in sheet.columns["bus"]])
    sheet = replace(
        sheet, columns={**sheet.columns, "bus": [c if c != _NO_BUS else "" for c in sheet.columns["bus"]]}
    )
    number, pd_mw, qd_mvar = sheet.numbers(*_COLUMNS)
    sheet.require(*_COLUMNS, among=filled | ~np.isnan(pd_mw) | ~np.isnan(qd_mvar))
    bus = sheet.bus_numbers(number)

    order = np.lexsort((bus, step))
    order = order[filled[order]]
    repeats = order[1:][(np.diff(bus[order]) == 0) & (np.diff(step[order]) == 0)]
    sheet.refuse(
        (k, f"bus {bus[k]} is listed again" + (f" for {quoted(times[step[k]])}" if times else _SERIES_HINT))
        for k in repeats.tolist()
    )
    return Loads(str(path), times, step[order], bus[order], pd_mw[order], qd_mvar[order])


def write_loads(path: Path, loads: Loads) -> None:
    unchanged = np.setdiff1d(np.arange(len(loads.times or [None])), loads.step)
    step = np.r_[loads.step, unchanged]
    order = np.argsort(step, kind="stable").tolist()
    columns = {} if loads.times is None else {"time": [loads.times[k] for k in step[order]]}
    for name, filler in zip(_COLUMNS, (_NO_BUS, None, None), strict=True):
        cells = getattr(loads, name).tolist() + [filler] * len(unchanged)
        columns[name] = [cells[k] for k in order]
    write_csv(path, columns)


def _steps(sheet: Sheet) -> tuple[tuple[str, ...] | None, Ints]:
    if "time" not in sheet.columns:
        return None, np.zeros(len(sheet.lines), dtype=np.int64)
    sheet.require("time")
    labels, steps = sheet.texts("time"), dict[str, int]()
    step = np.array([steps.setdefault(time, len(steps)) for time in labels], dtype=np.int64)
    sheet.refuse(
        (labels.index(time), f"{quoted(time)} looks like a row of totals, not a time; remove or rename it")
        for time in steps
        if time.casefold().rstrip(":") in ("total", "totals", "grand total", "subtotal", "sum")
    )
    return tuple(steps), step
