"""A controls file says which devices may move, how far, when, and at what cost. See docs/controls.md."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from math import isfinite, isnan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.formats.sheets.csvfile import Sheet, write_csv
from tieline.formats.sheets.equipment import NOTHING, rows_named
from tieline.formats.sheets.numerals import Numerals
from tieline.formats.sheets.positions import MOST_POSITIONS, listed_steps, step_faults, with_steps
from tieline.formats.sheets.small import read_small
from tieline.formats.sheets.table import Fault, Origin, folded
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.devices import ranged_devices
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.controls import CONTROL_KINDS, HVDC, ControlKind, with_controls
from tieline.models.grid.remedies import SWITCH, NetworkAction, Remedies, Setting, Usage
from tieline.models.grid.tables import Control, Controls, Grid, positions

CONTROLS_FILE = "controls.csv"
MOST_CONTROLS = 100_000

_WHEN = {"preventive": (True, False), "curative": (False, True), "both": (True, True)}
_BY_ACTION = {"by action": (False, False)}  # It moves only with a network action of the region's remedies.
_NUMBERS = ("min", "max", "step", "cost", "given", "first_position")
# A region's grid.m does not have what the model said of each device.
_OF_A_REGION = ("name", "given", "steps", "first_position")
_TITLES = ("min", "max", "step", "when", "cost")


class ListedControls(NamedTuple):
    controls: Controls
    switches: tuple[NetworkAction, ...]


@dataclass(frozen=True)
class _Entry:
    """This is one row of the file, once its element has been found."""

    kind: ControlKind
    element: int
    name: str
    given: float | None  # None if the control is of the element's whole setting
    when: str
    numbers: dict[str, float]
    steps: str  # as a region's own file lists them

    def faults(self, given: float, timings: Collection[str]) -> Iterator[str]:
        low, high, step, cost = (self.numbers[title] for title in _NUMBERS[:4])
        if not (isfinite(low) and isfinite(high)):
            yield "min and max must both be finite numbers"
        elif low > high:
            yield f"min {low:g} is above max {high:g}"
        elif low <= self.kind.least:
            yield f"min must be above {self.kind.least:g} for a {self.kind.name}"
        elif self.when == "curative" and not low - 1e-9 <= given <= high + 1e-9:
            yield f"a curative control stands at {given:g} until an outage, so its range must include that"
        else:
            yield from step_faults(low, high, step, self.steps, self.numbers["first_position"])
        yield from _usage_faults(self.when, cost, timings)
        if self.given is not None and self.kind.table != "buses":
            yield f"given is only for a device at a bus; grid.m has the setting of a {self.kind.name}"


def _usage_faults(when: str, cost: float, timings: Collection[str]) -> Iterator[str]:
    if not (isnan(cost) or 0 <= cost < np.inf):
        yield f"cost must be 0 or more, not {cost:g}"
    if when not in timings:
        yield f"when is preventive, curative or both, not {quoted(when)}"


def switch_names(source: Any) -> set[str]:
    """Return the elements of a file's switches, which a model must keep as branches."""
    with warnings.catch_warnings(action="ignore"):  # They are given when it is read in full.
        sheet = read_small(source, "controls", "kind", ["element"])
    rows = zip(sheet.texts("kind"), sheet.texts("element"), strict=True)
    return {element for kind, element in rows if folded(kind) == SWITCH}


def read_controls(
    source: Any, case: Case, grid: Grid, own: bool = False, reswitched: bool = False
) -> ListedControls:
    """Read a file or a data frame. A region's `own` file may have no row, and may describe its devices.

    `reswitched` says that conditions may give a switch another state than the grid does.
    """
    sheet = read_small(source, "controls", "kind", ["element"], [*_TITLES, *_OF_A_REGION * own])
    ranged = {folded(kind) for kind in sheet.texts("kind")} != {SWITCH}
    if missing := [title for title in ("min", "max") if ranged and title not in sheet.columns]:
        raise InputError(f"{sheet.source}: the header has no column {' or '.join(missing)}")
    if not (own or len(sheet.lines)):
        raise InputError(f"{sheet.source}: there are no rows below the header")
    if len(sheet.lines) > MOST_CONTROLS:
        raise InputError(f"{sheet.source}: it has {len(sheet.lines):,} rows, and may have {MOST_CONTROLS:,}")
    sheet.require("element")
    table = _ControlColumns.of(sheet)
    entries, faults = _entries(table, case, grid)
    switches, absent = _switches(table, case, grid, faults, own or reswitched)
    rows, timings = [], _WHEN | (_BY_ACTION if own else {})
    stepped = {(own.kind, own.element, own.name): own for own in case.devices if own.steps}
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
        if causes := list(entry.faults(given, timings)):
            faults += [(k, cause) for cause in causes]
            continue
        if (
            kind is HVDC
            and entry.numbers["min"] < 0 < grid.dclines.loss1[grid.dclines.row == entry.element][0]
        ):
            Origin(sheet.source).warn(
                f"{label} gains power when it runs backwards, as in MATPOWER", sheet.lines[k]
            )
        faults += [] if can_move else [(k, f"{label} cannot move, since the branch has no impedance")]
        low, high, cost = (entry.numbers[title] for title in ("min", "max", "cost"))
        control = Control(CONTROL_KINDS.index(kind), entry.element, entry.name or name, given, low, high)
        preventive, curative = timings[entry.when]
        control = control._replace(
            preventive=preventive, curative=curative, cost=0.0 if isnan(cost) else cost
        )
        if entry.steps:
            control = control._replace(
                steps=listed_steps(entry.steps), first_position=entry.numbers["first_position"]
            )
        elif entry.numbers["step"] > 0:
            control = with_steps(
                control, entry.numbers["step"], stepped.get((kind.name, entry.element, part or ""))
            )
        rows.append(control)
    sheet.refuse(sorted(faults))
    if absent:
        Origin(sheet.source).warn(f"these are not in service, and so are not used: {listing(absent)}")
    return ListedControls(Controls.of(rows), switches)


@dataclass(frozen=True)
class _ControlColumns:
    """These are all the columns that a file may have, with empty cells for those that it lacks."""

    texts: dict[str, list[str]]
    numbers: dict[str, Floats]
    numerals: Numerals

    @classmethod
    def of(cls, sheet: Sheet) -> "_ControlColumns":
        count, titles = len(sheet.lines), [title for title in _NUMBERS if title in sheet.columns]
        numbers = dict.fromkeys(_NUMBERS, np.full(count, np.nan))
        numbers |= dict(zip(titles, sheet.numbers(*titles), strict=True))
        numerals = Numerals(sheet.delimiter)
        for title in titles:  # They show the decimal mark, and so what an element such as 1.000 means.
            numerals.read(title, sheet.columns[title], sheet.lines)
        texts = {
            title: sheet.texts(title) if title in sheet.columns else [""] * count
            for title in ("kind", "element", "when", "name", "steps")
        }
        texts["kind"] = [folded(cell) for cell in texts["kind"]]
        texts["when"] = [folded(cell) or "preventive" for cell in texts["when"]]
        return cls(texts, numbers, numerals)


def _switches(
    table: _ControlColumns, case: Case, grid: Grid, faults: list[Fault], reswitched: bool
) -> tuple[tuple[NetworkAction, ...], list[str]]:
    """Return the actions of the switches, and those switches that the grid lacks.

    A switch leaves its given state. After an outage, or where conditions switch it, it may also go back.
    """
    rows, cells = [k for k, kind in enumerate(table.texts["kind"]) if kind == SWITCH], table.texts["element"]
    unkept = {k: cause for k in rows if (cause := case.unkept_switches.get(cells[k]))}
    faults += [(k, f"the switch {quoted(cells[k])} {cause}") for k, cause in unkept.items()]
    found, unknown = rows_named(
        "branch", [cells[k] * (k not in unkept) for k in rows], table.numerals, grid, case
    )
    faults += [(rows[at], cause) for at, cause in unknown]
    lines, actions, absent, seen = grid.branches, [], [], set()
    position = {row: at for at, row in enumerate(lines.row.tolist())}
    for k, row in ((k, meant[0]) for k, meant in zip(rows, found, strict=True) if meant):
        low, high, step, cost = (float(table.numbers[title][k]) for title in _NUMBERS[:4])
        causes = list(_usage_faults(when := table.texts["when"][k], cost, _WHEN))
        if not all(isnan(own) or own == usual for own, usual in ((low, 0), (high, 1), (step, 1))):
            causes.append("a switch is open or closed, so min and max are 0 and 1, or empty")
        causes += [f"the switch of branch {row} is listed again"] * (row in seen)
        faults += [(k, cause) for cause in causes]
        seen.add(row)
        if row not in position:
            absent.append(f"the switch of branch {row}")
        elif not causes:
            name, closed = lines.name[position[row]] or f"branch {row}", bool(lines.status[position[row]])
            usage = Usage(*_WHEN[when])
            for state in (not closed, closed) if usage.curative or reswitched else (not closed,):
                setting = Setting(SWITCH, row, float(state))
                actions.append(NetworkAction(name, (setting,), usage, 0.0 if isnan(cost) else cost))
    return tuple(actions), absent


def _entries(table: _ControlColumns, case: Case, grid: Grid) -> tuple[dict[int, _Entry], list[Fault]]:
    kinds, cells, when, names, steps = table.texts.values()
    count, numbers, numerals = len(kinds), table.numbers, table.numerals
    known, entries = [*(kind.name for kind in CONTROL_KINDS), SWITCH], {}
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
                entries[k] = _Entry(kind, element, name, given, when[k], own, steps[k])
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

    They are preventive, cost nothing, and keep to the source's steps if it has any.
    """
    rows, devices = [], ranged_devices(case)
    for number, kind in ((number, kind) for number, kind in enumerate(CONTROL_KINDS) if kind.word in words):
        elements = _elements(kind, case, grid)
        for device in (own for own in devices if own.kind == kind.name and own.element in elements):
            name, whole, can_move = elements[device.element]
            given = whole if device.given is None else device.given
            if can_move:
                control = Control(number, device.element, device.name or name, given, device.low, device.high)
                if 1 < len(device.steps) <= MOST_POSITIONS:
                    control = control._replace(steps=device.steps, first_position=device.first_position)
                rows.append(control)
    return Controls.of(rows)


def with_own_controls(folder: Path, case: Case, grid: Grid) -> Grid:
    """Return a region's grid with the controls of its own file, and with its switches as remedies."""
    if not (path := folder / CONTROLS_FILE).exists():
        return grid
    controls, switches = read_controls(path, case, grid, own=True)
    return replace(with_controls(grid, controls), remedies=Remedies(switches))


def write_controls(folder: Path, controls: Controls) -> None:
    """Write a region's own file, if it has any control."""
    if not len(controls):
        return
    word = {flags: when for when, flags in (_WHEN | _BY_ACTION).items()}
    when = [
        word[flags] for flags in zip(controls.preventive.tolist(), controls.curative.tolist(), strict=True)
    ]
    columns = {"kind": [CONTROL_KINDS[k].name for k in controls.kind], "element": controls.element.tolist()}
    columns |= {"min": controls.low.tolist(), "max": controls.high.tolist(), "when": when}
    columns |= {name: getattr(controls, name).tolist() for name in ("cost", "name")}
    parts = np.array([kind.table == "buses" for kind in CONTROL_KINDS])[controls.kind] & (controls.name != "")
    columns["given"] = np.where(parts, controls.given, np.nan).tolist()
    if any(controls.steps):
        columns["first_position"] = [None if isnan(own) else int(own) for own in controls.first_position]
        columns["steps"] = [" ".join(repr(float(step)) for step in steps) for steps in controls.steps]
    write_csv(folder / CONTROLS_FILE, columns)
