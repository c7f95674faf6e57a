"""A controls file says which devices may move, how far, when, and at what cost. See docs/controls.md."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import isfinite, isnan
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.formats.sheets.csvfile import Sheet, write_csv
from tieline.formats.sheets.equipment import NOTHING, rows_named
from tieline.formats.sheets.numerals import Numerals
from tieline.formats.sheets.small import read_small
from tieline.formats.sheets.table import Fault, Origin, folded
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.devices import ranged_devices
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.controls import CONTROL_KINDS, HVDC, ControlKind, with_controls
from tieline.models.grid.tables import Control, Controls, Grid, positions

CONTROLS_FILE = "controls.csv"
MOST_CONTROLS = 100_000

_WHEN = {"preventive": (True, False), "curative": (False, True), "both": (True, True)}
_NUMBERS = ("min", "max", "step", "cost", "given")
_OF_A_REGION = ("name", "given")  # A region's grid.m does not have what the model said of each device.


@dataclass(frozen=True)
class _Entry:
    """This is one row of the file, once its element has been found."""

    kind: ControlKind
    element: int
    name: str
    given: float | None  # None if the control is of the element's whole setting
    when: str
    numbers: dict[str, float]

    def faults(self, given: float) -> Iterator[str]:
        low, high, step, cost = (self.numbers[title] for title in _NUMBERS[:4])
        if not (isfinite(low) and isfinite(high)):
            yield "min and max must both be finite numbers"
        elif low > high:
            yield f"min {low:g} is above max {high:g}"
        elif low <= self.kind.least:
            yield f"min must be above {self.kind.least:g} for a {self.kind.name}"
        elif self.when == "curative" and not low - 1e-9 <= given <= high + 1e-9:
            yield f"a curative control stands at {given:g} until an outage, so its range must include that"
        if step > 0 or step < 0:
            yield "controls are continuous, so leave step empty"
        if not (isnan(cost) or 0 <= cost < np.inf):
            yield f"cost must be 0 or more, not {cost:g}"
        if self.given is not None and self.kind.table != "buses":
            yield f"given is only for a device at a bus; grid.m has the setting of a {self.kind.name}"
        if self.when not in _WHEN:
            yield f"when is preventive, curative or both, not {quoted(self.when)}"


def read_controls(source: Any, case: Case, grid: Grid, own: bool = False) -> Controls:
    """Read a file or a data frame. A region's `own` file may have no row, and may describe its devices."""
    optional = ["step", "when", "cost", *_OF_A_REGION * own]
    sheet = read_small(source, "controls", "kind", ["element"], ["min", "max", *optional])
    if missing := [title for title in ("min", "max") if title not in sheet.columns]:
        raise InputError(f"{sheet.source}: the header has no column {' or '.join(missing)}")
    if not (own or len(sheet.lines)):
        raise InputError(f"{sheet.source}: there are no rows below the header")
    if len(sheet.lines) > MOST_CONTROLS:
        raise InputError(f"{sheet.source}: it has {len(sheet.lines):,} rows, and may have {MOST_CONTROLS:,}")
    sheet.require("element")
    entries, faults = _entries(sheet, case, grid)
    rows, absent = [], []
    taken: dict[tuple[str, int], set[str | None]] = defaultdict(set)
    elements = {kind.name: _elements(kind, case, grid) for kind in CONTROL_KINDS}
    for k, entry in entries.items():
        kind, label = entry.kind, f"the {entry.kind.name} of {entry.kind.noun} {entry.element}"
        if entry.element not in elements[kind.name]:
            absent.append(label)
            continue
        name, whole, can_move = elements[kind.name][entry.element]
        part, others = None if entry.given is None else entry.name, taken[kind.name, entry.element]
        if part in others or None in others or (others and part is None):
            faults.append((k, f"{label} is listed again"))
        others.add(part)
        given = whole if entry.given is None else entry.given
        faults += [(k, cause) for cause in entry.faults(given)]
        if (
            kind is HVDC
            and entry.numbers["min"] < 0 < grid.dclines.loss1[grid.dclines.row == entry.element][0]
        ):
            Origin(sheet.source).warn(
                f"{label} gains power when it runs backwards, as in MATPOWER", sheet.lines[k]
            )
        faults += [] if can_move else [(k, f"{label} cannot move, since the branch has no impedance")]
        low, high, cost = (entry.numbers[title] for title in ("min", "max", "cost"))
        when = _WHEN.get(entry.when, (False, False))
        rows.append(
            Control(
                CONTROL_KINDS.index(kind),
                entry.element,
                entry.name or name,
                given,
                low,
                high,
                *when,
                np.nan_to_num(cost),
            )
        )
    sheet.refuse(sorted(faults))
    if absent:
        Origin(sheet.source).warn(f"these are not in service, and so are not used: {listing(absent)}")
    return Controls.of(rows)


def _entries(sheet: Sheet, case: Case, grid: Grid) -> tuple[dict[int, _Entry], list[Fault]]:
    count, titles = len(sheet.lines), [title for title in _NUMBERS if title in sheet.columns]
    numbers = dict.fromkeys(_NUMBERS, np.full(count, np.nan)) | dict(
        zip(titles, sheet.numbers(*titles), strict=True)
    )
    numerals = Numerals(sheet.delimiter)
    for title in titles:  # They show the decimal mark, and so what an element such as 1.000 means.
        numerals.read(title, sheet.columns[title], sheet.lines)
    kinds, cells = [folded(cell) for cell in sheet.texts("kind")], sheet.texts("element")
    when, names = (
        sheet.texts(title) if title in sheet.columns else [""] * count for title in ("when", "name")
    )
    known, entries = [kind.name for kind in CONTROL_KINDS], {}
    faults = [
        (k, f"kind is one of {', '.join(known)}, not {quoted(kind)}")
        for k, kind in enumerate(kinds)
        if kind not in known
    ]
    for kind in CONTROL_KINDS:
        rows = [k for k in range(count) if kinds[k] == kind.name]
        parts = defaultdict(list)
        for device in (own for own in case.devices if own.kind == kind.name and own.given is not None):
            parts[device.name].append(device)
        found, unknown = rows_named(
            kind.noun, ["" if cells[k] in parts else cells[k] for k in rows], numerals, grid, case
        )
        faults += [(rows[at], cause) for at, cause in unknown]
        for k, meant in zip(rows, found, strict=True):
            element = meant[0] if meant else NOTHING
            own = {title: float(column[k]) for title, column in numbers.items()}
            name, given = names[k], None if isnan(own["given"]) else own["given"]
            if len(named := parts.get(cells[k], [])) > 1:
                faults.append(
                    (k, f"{quoted(cells[k])} is the name of {len(named)} devices; give the {kind.noun}")
                )
            elif named:
                element, name, given = named[0].element, named[0].name, named[0].given
            if element != NOTHING:
                entries[k] = _Entry(kind, element, name, given, folded(when[k]) or "preventive", own)
    return dict(sorted(entries.items())), faults


def _elements(kind: ControlKind, case: Case, grid: Grid) -> dict[int, tuple[str, float, bool]]:
    """Return each element's name and setting, and whether a control can move it, by its number."""
    keys = kind.keys(grid)
    can_move = ~grid.branches.is_breaker if kind.table == "branches" else np.ones(len(keys), dtype=np.bool_)
    names = np.full(len(keys), "")  # A bus's name is not that of a device.
    if kind.table != "buses":
        names = case.names(kind.noun)[positions(case.rows(kind.noun), keys)]
    facts = zip(names.tolist(), kind.given(case, grid).tolist(), can_move.tolist(), strict=True)
    return dict(zip(keys.tolist(), facts, strict=True))


def ranged_controls(words: Collection[str], case: Case, grid: Grid) -> Controls:
    """Free the devices of some kinds to which the source gives a range.

    They are preventive, and cost nothing.
    """
    rows, devices = [], ranged_devices(case)
    for number, kind in ((number, kind) for number, kind in enumerate(CONTROL_KINDS) if kind.word in words):
        elements = _elements(kind, case, grid)
        for device in (own for own in devices if own.kind == kind.name and own.element in elements):
            name, whole, can_move = elements[device.element]
            given = whole if device.given is None else device.given
            if can_move:
                rows.append(
                    Control(
                        number,
                        device.element,
                        device.name or name,
                        given,
                        device.low,
                        device.high,
                        True,
                        False,
                        0.0,
                    )
                )
    return Controls.of(rows)


def with_own_controls(folder: Path, case: Case, grid: Grid) -> Grid:
    path = folder / CONTROLS_FILE
    return with_controls(grid, read_controls(path, case, grid, own=True)) if path.exists() else grid


def write_controls(folder: Path, controls: Controls) -> None:
    """Write a region's own file, if it has any control."""
    if not len(controls):
        return
    word = {flags: when for when, flags in _WHEN.items()}
    when = [
        word[flags] for flags in zip(controls.preventive.tolist(), controls.curative.tolist(), strict=True)
    ]
    columns = {"kind": [CONTROL_KINDS[k].name for k in controls.kind], "element": controls.element.tolist()}
    columns |= {"min": controls.low.tolist(), "max": controls.high.tolist(), "when": when}
    columns |= {name: getattr(controls, name).tolist() for name in ("cost", "name")}
    parts = np.array([kind.table == "buses" for kind in CONTROL_KINDS])[controls.kind] & (controls.name != "")
    columns["given"] = np.where(parts, controls.given, np.nan).tolist()
    write_csv(folder / CONTROLS_FILE, columns)
