"""Loads that replace a case's own: one set, or a series of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.models.grid.csvfile import read_csv, write_csv
from tieline.models.grid.findings import listing
from tieline.models.grid.tables import Grid, positions
from tieline.models.grid.text import quoted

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
    sheet = read_csv(path, ("bus", "pd_mw", "qd_mvar"), ("time",))
    number, pd_mw, qd_mvar = sheet.numbers("bus", "pd_mw", "qd_mvar")
    bus = sheet.bus_numbers(number)
    times, step = None, np.zeros(len(bus), dtype=np.int64)
    if "time" in sheet.columns:
        sheet.require("time")
        steps: dict[str, int] = {}
        step = np.array([steps.setdefault(time, len(steps)) for time in sheet.texts("time")], dtype=np.int64)
        times = tuple(steps)
        if not times:
            raise InputError(f"{path}: the series has no rows")

    # A row with a time and nothing else is a step that changes no load.
    filled = ~(np.isnan(number) & np.isnan(pd_mw) & np.isnan(qd_mvar))
    sheet.require("bus", "pd_mw", "qd_mvar", among=filled)
    order = np.lexsort((bus, step))
    order = order[filled[order]]
    repeats = order[1:][(np.diff(bus[order]) == 0) & (np.diff(step[order]) == 0)]
    sheet.refuse(
        (k, f"bus {bus[k]} is listed again" + (f" for {quoted(times[step[k]])}" if times else _SERIES_HINT))
        for k in repeats.tolist()
    )
    return Loads(str(path), times, step[order], bus[order], pd_mw[order], qd_mvar[order])


def write_loads(path: Path, loads: Loads) -> None:
    columns = {"bus": loads.bus.tolist(), "pd_mw": loads.pd_mw.tolist(), "qd_mvar": loads.qd_mvar.tolist()}
    if loads.times is not None:
        unchanged = np.setdiff1d(np.arange(len(loads.times)), loads.step)
        step = np.r_[loads.step, unchanged]
        order = np.argsort(step, kind="stable").tolist()
        padded = {name: column + [None] * len(unchanged) for name, column in columns.items()}
        columns = {"time": [loads.times[k] for k in step[order]]}
        columns |= {name: [column[k] for k in order] for name, column in padded.items()}
    write_csv(path, columns)
