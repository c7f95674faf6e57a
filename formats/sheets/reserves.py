"""A reserves file says what each zone must hold, and which units offer it. See docs/interfaces.md."""

from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from tieline.formats.matpower.limits import within_ramps
from tieline.formats.sheets.csvfile import write_csv
from tieline.formats.sheets.equipment import NOTHING
from tieline.formats.sheets.totals import GroupedSheet
from tieline.models.grid.cases.case import Case
from tieline.models.grid.spanning import as_given
from tieline.models.grid.tables import Grid, ReserveOffers, Reserves

RESERVES_FILE = "reserves.csv"

_OF_A_UNIT = ("price_per_mw", "max_mw")


def read_reserves(source: Any, case: Case, grid: Grid, own: bool = False) -> Reserves:
    """Read a file or a data frame. In a region's `own` file, a zone need have no unit."""
    sheet = GroupedSheet.read(source, "reserves", "zone", ["required_mw"], _OF_A_UNIT, ["generator"])
    units, cells = sheet.equipment("generator", case, grid, "generators"), sheet.texts("generator")
    required = sheet.agreed("required_mw", sheet.group)
    prices, most = (sheet.agreed(title, units, "generator") for title in _OF_A_UNIT)
    members: dict[tuple[int, int], None] = {}
    for k, (zone, unit) in enumerate(zip(sheet.group, units, strict=True)):
        price, offered = (sheet.numbers[title][k] for title in _OF_A_UNIT)
        if not cells[k] and not (isnan(price) and isnan(offered)):
            sheet.faults.append((k, "this row has a price_per_mw or a max_mw, but no generator"))
        if offered < 0:
            sheet.faults.append((k, f"max_mw must be 0 or more, not {offered:g}"))
        if (zone, unit) in members:
            sheet.faults.append((k, f"generator {unit} is listed again in {sheet.label(zone)}"))
        elif unit != NOTHING:
            members[zone, unit] = None
    filled = {zone for zone, cell in zip(sheet.group, cells, strict=True) if cell}
    for zone in range(len(sheet.names)):
        if required.get(zone, -1) < 0:
            sheet.fault_of(zone, "needs a required_mw of 0 or more")
        if not (own or zone in filled):
            sheet.fault_of(zone, "has no generator")
    sheet.refuse()
    base = grid.base_mva
    offers = ReserveOffers.of(
        (zone, unit, prices.get(unit, 0.0) * base, most.get(unit, inf) / base) for zone, unit in members
    )
    needed = np.array([required[zone] for zone in range(len(sheet.names))]) / base
    return Reserves(np.array(sheet.names, dtype=object), needed, within_ramps(offers, case))


def write_reserves(folder: Path, grid: Grid) -> None:
    """Write a region's own file, if there are zones. What they require comes first, and then the offers."""
    if not len(zones := grid.reserves):
        return
    offers, base, blank = zones.offers, grid.base_mva, [None] * len(zones)
    columns = {
        "zone": [*zones.name, *zones.name[offers.zone]],
        "required_mw": [*as_given(zones.required * base).tolist(), *[None] * len(offers.zone)],
        "generator": [*blank, *offers.generator.tolist()],
        "price_per_mw": [*blank, *as_given(offers.price / base).tolist()],
        "max_mw": [*blank, *as_given(np.where(offers.most < inf, offers.most * base, np.nan)).tolist()],
    }
    write_csv(folder / RESERVES_FILE, columns)
