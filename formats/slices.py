"""A region's slice is held in three files: its grid, the far ends of its ties, and any controls."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.formats.limits import with_own_limits, write_limits
from tieline.formats.matpower.mfile import read_m, write_m
from tieline.formats.sheets.controls import with_own_controls, write_controls
from tieline.formats.sheets.csvfile import read_csv, write_csv
from tieline.models.grid.cases.case import BRANCH_FIELDS, GEN_FIELDS, Case, Field
from tieline.models.grid.cases.columns import PQ, PV, REF, Bus
from tieline.models.grid.cases.convert import Objective, unrepaired_grid
from tieline.models.grid.cases.findings import Findings
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.regions.slices import far_numbers, slice_grid
from tieline.models.grid.storage import storage_table, without_storage
from tieline.models.grid.tables import Branches, DcLines, Generators, Grid, positions

if TYPE_CHECKING:
    from tieline.models.grid.regions.partition import Partition

GRID_FILE = "grid.m"
NEIGHBOURS_FILE = "neighbours.csv"

_FAR_LIMITS = {"vmin_pu": 0.5, "vmax_pu": 1.5}  # where neighbours.csv gives none
_Rows = TypeVar("_Rows", Generators, Branches, DcLines)


def write_slices(folders: Sequence[Path], case: Case, grid: Grid, partition: "Partition") -> None:
    """Write one folder per region, in the partition's order.

    `grid` is the case's, perhaps with other loads.
    """
    for folder, region in zip(folders, slice_grid(grid, partition), strict=True):
        title = f"Region {region.name}. Its ties end at the buses in {NEIGHBOURS_FILE}."
        write_m(folder / GRID_FILE, title, _fields(case, region.grid))
        write_controls(folder, region.grid.controls)
        write_limits(folder, region.grid)
        far = region.far
        vmax = np.where(np.isinf(far.vmax), np.nan, far.vmax)
        write_csv(
            folder / NEIGHBOURS_FILE,
            {"bus": far.number, "region": far.region, "vmin_pu": far.vmin, "vmax_pu": vmax},
        )


def read_slice(folder: Path, name: str, objective: Objective = "cost") -> Region:
    """A region need not hold a reference bus, so none is added."""
    case = read_m(folder / GRID_FILE)
    far = _read_neighbours(folder / NEIGHBOURS_FILE, name, case)
    found = Findings(without_storage(case), warnings=list(case.notes))
    grid = unrepaired_grid(found, objective, far.number)
    found.report()
    assert grid is not None  # there was no fault
    grid = replace(
        grid,
        generators=_renumbered(grid.generators, case, "gen"),
        branches=_renumbered(grid.branches, case, "branch"),
        dclines=_renumbered(grid.dclines, case, "dcline"),
    )
    grid = with_own_controls(folder, case, grid)
    grid = with_own_limits(folder, case, grid)
    used = positions(far.number, far_numbers(grid))
    owners = tuple(far.region[k] for k in used)
    return Region(name, grid, FarBuses(far.number[used], owners, far.vmin[used], far.vmax[used]))


def bus_rows(case: Case, grid: Grid) -> tuple[Ints, Floats]:
    """Return where the grid's buses stand in the case, and those rows with the grid's loads and
    references.
    """
    buses = grid.buses
    rows = positions(case.bus[:, Bus.BUS_I].astype(np.int64), buses.number)
    table = case.bus[rows]
    for column, load in ((Bus.PD, buses.pd), (Bus.QD, buses.qd)):
        changed = table[:, column] / case.base_mva != load
        table[changed, column] = load[changed] * case.base_mva
    kind = table[:, Bus.BUS_TYPE]
    table[buses.reference & (kind != REF), Bus.VA] = 0.0
    table[:, Bus.BUS_TYPE] = np.select([buses.reference, kind == PV], [REF, PV], PQ)
    return rows, table


def _fields(case: Case, grid: Grid) -> dict[str, Field | float]:
    units, branches, dclines = grid.generators.row - 1, grid.branches.row - 1, grid.dclines.row - 1
    buses, bus_table = bus_rows(case, grid)
    fields: dict[str, Field | float] = {
        "baseMVA": case.base_mva,
        "bus": bus_table,
        "gen": case.gen[units],
        "branch": case.branch[branches],
    }
    if len(case.gencost) == len(case.gen):
        fields["gencost"] = case.gencost[units]
    elif len(case.gencost) == 2 * len(case.gen):
        fields["gencost"] = case.gencost[np.r_[units, units + len(case.gen)]]
    if len(dclines):
        fields["dcline"] = case.dcline[dclines]
        if len(case.dclinecost) == len(case.dcline):
            fields["dclinecost"] = case.dclinecost[dclines]
    for table, rows in (("bus", buses), ("gen", units), ("branch", branches), ("dcline", dclines)):
        for kind in ("name", "title", "pairing_key"):
            if any(names := case.names(table, kind)[rows]):
                fields[f"{table}_{kind}"] = tuple((name,) for name in names)
    fields |= {name: case.beside_branches(name)[branches] for name in BRANCH_FIELDS if name in case.extras}
    fields |= {name: case.beside_generators(name)[units] for name in GEN_FIELDS if name in case.extras}
    with suppress(InputError):  # a table of another kind is refused where stores are modelled
        if len(stores := np.flatnonzero(np.isin(storage_table(case)[:, 0], grid.buses.number))):
            fields |= {
                "storage": storage_table(case)[stores],
                "storage_row": (stores[None, :] + 1).astype(float),
            }
    for table, rows in (("gen", units), ("branch", branches), ("dcline", dclines)):
        if len(rows):
            fields[f"{table}_row"] = (rows[None, :] + 1).astype(float)
    return fields


def _renumbered(equipment: _Rows, case: Case, table: str) -> _Rows:
    """Give equipment the row numbers of the undivided case, if the slice states them."""
    return replace(equipment, row=case.rows(table)[equipment.row - 1])


def _read_neighbours(path: Path, name: str, case: Case) -> FarBuses:
    sheet = read_csv(path, ("bus", "region"), tuple(_FAR_LIMITS))
    sheet.require("bus", "region")
    given = ["bus", *(column for column in _FAR_LIMITS if column in sheet.columns)]
    values = dict(zip(given, sheet.numbers(*given), strict=True))
    number, owners = sheet.bus_numbers(values["bus"]), sheet.texts("region")
    vmin, vmax = (
        np.nan_to_num(values.get(column, np.full(len(number), np.nan)), nan=default)
        for column, default in _FAR_LIMITS.items()
    )
    checks = (
        (positions(number, number) != np.arange(len(number)), "is listed more than once"),
        (np.isin(number, case.bus[:, Bus.BUS_I]), f"is one of this region's own, in {GRID_FILE}"),
        (np.array([owner == name for owner in owners]), "is given to this region, not to a neighbour"),
        ((vmin < 0) | (vmin > vmax), "needs 0 ≤ vmin_pu ≤ vmax_pu"),
    )
    sheet.refuse(
        (k, f"bus {number[k]} {cause}") for bad, cause in checks for k in np.flatnonzero(bad).tolist()
    )
    return FarBuses(number, tuple(owners), vmin, vmax)
