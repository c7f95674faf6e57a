"""A solved case as a MATPOWER file, with the input's rows in the input's order."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats, Ints
from tieline.formats.matpower.mfile import write_m
from tieline.formats.slices import bus_rows
from tieline.models.grid.case import Case, Field
from tieline.models.grid.columns import NONE, Branch, Bus, DcLine, Gen
from tieline.models.grid.tables import Grid, positions

Columns = Mapping[str, ArrayLike]  # one table of a result, under the result's field names

_FLOWS = ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")


def write_solved(
    path: Path,
    case: Case,
    grid: Grid,
    buses: Columns,
    generators: Columns,
    branches: Columns,
    dclines: Columns,
    objective: float,
) -> None:
    """`grid` has the loads that were solved. What it leaves out is isolated or idle in the file."""
    bus = _widened(case.bus, Bus.LAM_P + 1)
    bus[:, Bus.BUS_TYPE] = NONE
    rows, table = bus_rows(case, grid)
    bus[rows, : table.shape[1]] = table
    solved = _bus_rows(case, np.asarray(buses["bus"]))
    bus[solved[:, None], [Bus.VM, Bus.VA, Bus.LAM_P]] = _stacked(buses, "vm_pu", "va_deg", "price_per_mwh")

    gen = case.gen.copy()
    running = _fill(gen, generators, {"pg_mw": Gen.PG, "qg_mvar": Gen.QG})
    gen[running, Gen.VG] = bus[_bus_rows(case, gen[running, Gen.GEN_BUS]), Bus.VM]

    branch = _widened(case.branch, Branch.QT + 1)
    _fill(branch, branches, dict(zip(_FLOWS, (Branch.PF, Branch.QF, Branch.PT, Branch.QT), strict=True)))

    dcline = case.dcline.copy()
    running = _fill(
        dcline, dclines, dict(zip(_FLOWS, (DcLine.PF, DcLine.QF, DcLine.PT, DcLine.QT), strict=True))
    )
    for end, voltage in ((DcLine.F_BUS, DcLine.VF), (DcLine.T_BUS, DcLine.VT)):
        dcline[running, voltage] = bus[_bus_rows(case, dcline[running, end]), Bus.VM]

    optional = {"gencost": case.gencost, "dcline": dcline, "dclinecost": case.dclinecost}
    fields: dict[str, Field | float] = {"baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch}
    fields |= {name: table for name, table in optional.items() if len(table)}
    write_m(path, f"{Path(case.source).name}, solved by Tieline", {**fields, **case.extras, "f": objective})


def _fill(table: Floats, result: Columns, columns: Mapping[str, int]) -> Ints:
    """Put results in the rows that have them, which are returned, and zeros in the rest."""
    rows = np.asarray(result["row"], dtype=np.int64) - 1
    table[:, list(columns.values())] = 0.0
    table[rows[:, None], list(columns.values())] = _stacked(result, *columns)
    return rows


def _stacked(result: Columns, *names: str) -> Floats:
    return np.array([result[name] for name in names], dtype=np.float64).T


def _bus_rows(case: Case, numbers: Floats) -> Ints:
    return positions(case.bus[:, Bus.BUS_I].astype(np.int64), numbers.astype(np.int64))


def _widened(table: Floats, width: int) -> Floats:
    return np.pad(table, ((0, 0), (0, width - table.shape[1])))
