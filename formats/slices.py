"""A region's slice is held in files: its grid, the far ends of its ties, and any controls and remedies."""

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
from tieline.formats.remedies_file import read_remedies, write_remedies
from tieline.formats.sheets.controls import with_own_controls, write_controls
from tieline.formats.sheets.csvfile import read_csv, write_csv
from tieline.formats.sheets.table import Origin
from tieline.models.grid.cases.case import BRANCH_FIELDS, GEN_FIELDS, Case, Field
from tieline.models.grid.cases.columns import PQ, PV, REF, Bus
from tieline.models.grid.cases.convert import Objective, regulating, unrepaired_grid
from tieline.models.grid.cases.findings import Findings, listing
from tieline.models.grid.outages import held_rows
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.regions.slices import far_numbers, slice_grid
from tieline.models.grid.remedies import SWITCH
from tieline.models.grid.schedule import REGULATED_AT_HOME, regulated_at_home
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
        write_remedies(folder, region.grid.remedies)
        write_limits(folder, region.grid)
        far = region.far
        kv = case.bus[positions(case.bus[:, Bus.BUS_I].astype(np.int64), far.number), Bus.BASE_KV]
        vmax = np.where(np.isinf(far.vmax), np.nan, far.vmax)
        write_csv(
            folder / NEIGHBOURS_FILE,
            {"bus": far.number, "region": far.region, "vmin_pu": far.vmin, "vmax_pu": vmax, "base_kv": kv},
        )


def read_slice(folder: Path, name: str, objective: Objective = "cost") -> Region:
    """A region need not hold a reference bus, so none is added."""
    case = read_m(folder / GRID_FILE)
    far, far_kv = _read_neighbours(folder / NEIGHBOURS_FILE, name, case)
    found = Findings(without_storage(case), warnings=list(case.notes))
    grid = unrepaired_grid(found, objective, far.number)
    found.report()
    assert grid is not None  # there was no fault
    grid = replace(
        grid,
        generators=_renumbered(grid.generators, case, "gen"),
        branches=_with_far_voltages(_renumbered(grid.branches, case, "branch"), far, far_kv),
        dclines=_renumbered(grid.dclines, case, "dcline"),
    )
    grid, moved = regulated_at_home(grid, np.zeros(len(grid.buses), dtype=np.int64))
    if moved.any():
        Origin(case.source).warn(f"{REGULATED_AT_HOME}: generator {listing(grid.generators.row[moved])}")
    grid = with_own_controls(folder, case, grid)
    stored = read_remedies(folder, grid)
    actions = (*stored.network_actions, *grid.remedies.network_actions)
    grid = replace(grid, remedies=replace(stored, network_actions=actions))
    grid = with_own_limits(folder, case, grid)
    used = positions(far.number, far_numbers(grid))
    owners = tuple(far.region[k] for k in used)
    region = Region(name, grid, FarBuses(far.number[used], owners, far.vmin[used], far.vmax[used]))
    _refuse_others_ties(folder, region)
    return region


def _refuse_others_ties(folder: Path, region: Region) -> None:
    remedies = region.grid.remedies
    named = {own.element for one in remedies.network_actions for own in one.settings if own.kind == SWITCH}
    named |= {flow.branch for flow in remedies.monitored or ()}
    if named and (foreign := named - held_rows(region)["branches"]):
        raise InputError(
            f"{folder}: only the neighbour at the from bus of a tie can switch or monitor it, "
            f"and this region lists branch {listing(sorted(foreign))}"
        )


def _with_far_voltages(lines: Branches, far: FarBuses, far_kv: Floats) -> Branches:
    def filled(kv: Floats, buses: Ints) -> Floats:
        at = positions(far.number, buses)
        return np.where(at < 0, kv, np.append(far_kv, np.nan)[at])

    return replace(
        lines, kv_from=filled(lines.kv_from, lines.from_bus), kv_to=filled(lines.kv_to, lines.to_bus)
    )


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
    fields |= _regulation(case, grid, bus_table)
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


def _regulation(case: Case, grid: Grid, bus_table: Floats) -> dict[str, Field]:
    """State what the grid's units regulate, where the case's fields and the slice's bus types do not."""
    units, fields = grid.generators, dict[str, Field]()
    if "gen_regulated" in case.extras:
        fields["gen_regulated"] = np.where(units.regulated == units.bus, 0.0, units.regulated)[:, None]
    by_type = bus_table[positions(grid.buses.number, units.bus), Bus.BUS_TYPE] != PQ
    stated = 1.0 * (regulating(case)[units.row - 1] | (units.v_set > 0)) - by_type
    if "gen_regulating" in case.extras or stated.any():
        fields["gen_regulating"] = stated[:, None]
    return fields


def _renumbered(equipment: _Rows, case: Case, table: str) -> _Rows:
    """Give equipment the row numbers of the undivided case, if the slice states them."""
    return replace(equipment, row=case.rows(table)[equipment.row - 1])


def _read_neighbours(path: Path, name: str, case: Case) -> tuple[FarBuses, Floats]:
    """Return the far buses, and the base voltage of each or NaN."""
    sheet = read_csv(path, ("bus", "region"), (*_FAR_LIMITS, "base_kv"))
    sheet.require("bus", "region")
    given = ["bus", *(column for column in (*_FAR_LIMITS, "base_kv") if column in sheet.columns)]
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
    return FarBuses(number, tuple(owners), vmin, vmax), values.get("base_kv", np.full(len(number), np.nan))
