"""An interfaces file limits weighted sums of flows, and regions' net exports. See docs/interfaces.md."""

from collections.abc import Callable, Iterator, Sequence
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from tieline.formats.sheets.csvfile import write_csv
from tieline.formats.sheets.equipment import NOTHING
from tieline.formats.sheets.table import Origin, folded
from tieline.formats.sheets.totals import GroupedSheet
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.spanning import as_given
from tieline.models.grid.tables import FlowTerms, Grid, Interfaces, NetExports

INTERFACES_FILE = "interfaces.csv"

_ENDS = ("from", "to")
_OF_A_REGION = ("dcline", "end")  # in which a split spells out the ties of a net export


def read_interfaces(
    source: Any, case: Case, grid: Grid, regions: Callable[[], Sequence[str]] | None
) -> Interfaces:
    """Read a file or a data frame. `regions` gives the names that it may use.

    Without them it is one region's own file, in which an interface need have no member.
    """
    own = regions is None
    texts = ["branch", "region", *_OF_A_REGION * own]
    sheet = GroupedSheet.read(source, "interfaces", "interface", ["min_mw", "max_mw"], ["factor"], texts)
    low, high = _limits(sheet, own)
    branches, dclines = (
        sheet.equipment(title, case, grid, table)
        for title, table in (("branch", "branches"), ("dcline", "dclines"))
    )
    cells = list(zip(*map(sheet.texts, ("branch", "dcline", "region", "end")), strict=True))
    known = regions() if regions and any(sheet.texts("region")) else None
    terms, exports, seen, filled = [], [], set(), set()
    for k, (group, factor, (*members, end)) in enumerate(
        zip(sheet.group, sheet.numbers["factor"], cells, strict=True)
    ):
        region, row, end = members[2], max(branches[k], dclines[k]), folded(end) or "from"
        if not any(members):
            if not isnan(factor):
                sheet.faults.append((k, "this row has a factor, but no branch or region"))
            continue
        filled.add(group)
        if region not in (known or ()) and (number := sheet.numerals.whole(region)) is not None and not own:
            region = str(number)  # a column with empty cells is often saved as 2.0
        factor = 1.0 if isnan(factor) else factor
        if sum(map(bool, members)) > 1:
            sheet.faults.append((k, "give a branch or a region, each in a row of its own"))
        elif end not in _ENDS:
            sheet.faults.append((k, f"end is from or to, not {quoted(end)}"))
        elif region and known is not None and region not in known:
            names = listing(map(quoted, known))
            sheet.faults.append((k, f"there is no region {quoted(region)}; the regions are {names}"))
        elif (group, region, row) in seen and not own:
            member = f"region {quoted(region)}" if region else f"branch {row}"
            sheet.faults.append((k, f"{member} is listed again in {sheet.label(group)}"))
        elif region:
            exports.append((group, region, factor))
        elif row != NOTHING:
            terms.append((group, dclines[k] != NOTHING, row, _ENDS.index(end), factor))
        if region or row != NOTHING:
            seen.add((group, region, row))
    for group in () if own else set(sheet.group) - filled:
        sheet.fault_of(group, "has no branch and no region")
    sheet.refuse()
    return Interfaces(
        np.array(sheet.names, dtype=object),
        np.array(low) / grid.base_mva,
        np.array(high) / grid.base_mva,
        FlowTerms.of(terms),
        NetExports.of(sorted(exports)),
    )


def _limits(sheet: GroupedSheet, own: bool) -> tuple[list[float], list[float]]:
    lows, highs = (sheet.agreed(title, sheet.group) for title in ("min_mw", "max_mw"))
    groups = range(len(sheet.names))
    low, high = [lows.get(group, -inf) for group in groups], [highs.get(group, inf) for group in groups]
    for group in groups:
        if low[group] > high[group]:
            sheet.fault_of(group, f"can have no flow from min_mw {low[group]:g} to max_mw {high[group]:g}")
    if not own and (free := [sheet.label(k) for k in groups if k not in lows and k not in highs]):
        Origin(sheet.sheet.source).warn(
            f"these have no limit, so their flows are only shown: {listing(free)}"
        )
    return low, high


def write_interfaces(folder: Path, grid: Grid) -> None:
    """Write a region's own file, if there are interfaces. Their limits come first, and then the members."""
    if not len(interfaces := grid.interfaces):
        return
    names, limits = interfaces.name, np.array([interfaces.low, interfaces.high]) * grid.base_mva
    low, high = (as_given(own).tolist() for own in np.where(np.isinf(limits), np.nan, limits))
    rows: list[dict[str, Any]] = [
        {"interface": name, "min_mw": least, "max_mw": most}
        for name, least, most in zip(names, low, high, strict=True)
    ]
    for group, is_dc, row, end, factor in _rows(interfaces.terms):
        member = {"dcline" if is_dc else "branch": row, "end": _ENDS[end]}
        rows.append({"interface": names[group], "factor": factor} | member)
    for group, region, factor in _rows(interfaces.exports):
        rows.append({"interface": names[group], "region": region, "factor": factor})
    titles = ("interface", "min_mw", "max_mw", "branch", "dcline", "end", "region", "factor")
    write_csv(folder / INTERFACES_FILE, {title: [row.get(title) for row in rows] for title in titles})


def _rows(table: FlowTerms | NetExports) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in vars(table).values()), strict=True)
