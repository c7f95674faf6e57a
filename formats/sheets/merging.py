"""This module merges several tables, of which a later one wins, and checks the limits that result."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.formats.sheets.entries import Entries
from tieline.formats.sheets.table import Origin
from tieline.formats.text import quoted
from tieline.models.grid.cases.findings import MAX_ALIKE, listing
from tieline.models.grid.conditions import EVERY_STEP, Changes
from tieline.models.grid.tables import Grid, positions

_LINES = 2**32  # a place is its table's position times this, plus its line
_ROUNDING = 1e-6  # MW
_LIMITS = {("pmin_mw", "pmax_mw"): ("pmin", "pmax"), ("qmin_mvar", "qmax_mvar"): ("qmin", "qmax")}


def merged(tables: Sequence[Changes]) -> Changes:
    return reduce(_overlaid, tables) if tables else Changes()


def warn_of_replaced_loads(tables: Sequence[Entries]) -> None:
    """Two tables' loads at one bus are not added up, as one might expect."""
    for earlier, later in combinations(tables, 2):
        old, new = earlier.changes, later.changes
        width = 1 + max(old.key.max(initial=0), new.key.max(initial=0))
        again = np.isin(new.step * np.int64(width) + new.key, old.step * np.int64(width) + old.key)
        again |= np.isin(new.key, old.key[old.step == EVERY_STEP])
        again |= np.isin(new.key, old.key) & (new.step == EVERY_STEP)
        if again.any():
            buses = listing(np.unique(new.key[again]))
            later.origin.warn(f"it replaces the load that {earlier.origin.source} gives at bus {buses}")


def check_limits(tables: Sequence[Entries], units: Changes, grid: Grid, times: Sequence[str] | None) -> None:
    """Refuse a lower limit over an upper one, whichever of the tables and the case they come from.

    A unit that is off needs no limits, unless one row gives both and leaves its status open.
    """
    at = positions(grid.generators.row, units.key)
    general = units.step == EVERY_STEP
    overridden = np.bincount(at[~general], minlength=len(grid.generators))[at] == len(times or [None])
    status = _holding(units, "status")
    on = np.where(np.isnan(status), grid.generators.status[at], status > 0)
    faults: dict[float, str] = {}
    for names, fields in _LIMITS.items():
        given = [_holding(units, name) for name in names]
        low, high = (
            np.where(np.isnan(values), getattr(grid.generators, field)[at], values / grid.base_mva)
            for values, field in zip(given, fields, strict=True)
        )
        crossed = (low > high) & ~(general & overridden)
        if not crossed.any():
            continue
        places = merged([_places(k, table) for k, table in enumerate(tables)])
        lower, upper, switch = (_holding(places, name) for name in (*names, "status"))
        blamed = np.fmax(lower, upper)
        blamed = np.where(np.isnan(blamed), switch, blamed)
        crossed &= (on | ((lower == upper) & np.isnan(status))) & ~np.isnan(blamed)
        for k in np.flatnonzero(crossed)[np.unique(blamed[crossed], return_index=True)[1]][:MAX_ALIKE]:
            name = grid.generators.name[at[k]]
            when = f" at {quoted(times[units.step[k]])}" if times and not general[k] else ""
            limits = (
                f"{column} {value * grid.base_mva:.10g}"
                + ("" if place == blamed[k] else f" (from {_place(tables, place)})")
                for column, value, place in zip(names, (low[k], high[k]), (lower[k], upper[k]), strict=True)
            )
            faults[blamed[k]] = (
                f"{_place(tables, blamed[k])}: generator {quoted(name) if name else units.key[k]}{when} has "
                + " over ".join(limits)
            )
    if faults:
        raise InputError(*(faults[place] for place in sorted(faults)[:MAX_ALIKE]))


def check_offers(tables: Sequence[Entries], units: Changes, grid: Grid, times: Sequence[str] | None) -> None:
    """Refuse a unit that pays back more than it asks. Warn of a schedule or offers that look mistaken."""
    if not units.values.keys() & {"p_mw", "up_per_mwh", "down_per_mwh"}:
        return
    own, base, at = grid.generators, grid.base_mva, positions(grid.generators.row, units.key)

    def label(position: int) -> str:
        return quoted(own.name[position]) if own.name[position] else str(own.row[position])

    def when(step: int | None) -> str:
        return f" at {quoted(times[step])}" if times and step is not None and step != EVERY_STEP else ""

    def last_with(*names: str) -> Origin:
        return next(table.origin for table in reversed(tables) if table.changes.values.keys() & names)

    up, down = _holding(units, "up_per_mwh"), _holding(units, "down_per_mwh")
    if len(concave := np.flatnonzero(up + down < 0)):
        places = merged([_places(k, table) for k, table in enumerate(tables)])
        blamed = np.fmax(_holding(places, "up_per_mwh"), _holding(places, "down_per_mwh"))
        raise InputError(
            *(
                f"{_place(tables, blamed[k])}: generator {label(at[k])}{when(units.step[k])} pays back "
                f"{-min(up[k], down[k]):g} per MWh and asks only {max(up[k], down[k]):g}; "
                "up_per_mwh + down_per_mwh must be 0 or more"
                for k in concave[:MAX_ALIKE]
            )
        )
    status, low, high = (
        np.where(np.isnan(given := _holding(units, name)), usual[at], given)
        for name, usual in (
            ("status", own.status),
            ("pmin_mw", own.pmin * base),
            ("pmax_mw", own.pmax * base),
        )
    )
    point = _holding(units, "p_mw")
    if (outside := (status > 0) & ((point < low - _ROUNDING) | (point > high + _ROUNDING))).any():
        names = listing(map(label, np.unique(at[outside])))
        last_with("p_mw").warn(f"p_mw lies outside the limits of generator {names}")
    changing = times and (units.step != EVERY_STEP).any()
    for step in (range(len(times or ())) if changing else [None]) if (np.fmin(up, down) < 0).any() else ():
        now = units.at(step)
        on = np.where(np.isnan(state := now.column("status", own.row)), own.status, state > 0)
        asks, pays = (
            np.where(on, np.nan_to_num(now.column(name, own.row), nan=np.inf), np.inf)
            for name in ("up_per_mwh", "down_per_mwh")
        )
        if asks.min() + pays.min() < 0:
            last_with("up_per_mwh", "down_per_mwh").warn(
                f"the offers cross{when(step)}, so even a secure schedule would be changed: generator "
                f"{label(int(pays.argmin()))} goes down for {pays.min():g} per MWh, and generator "
                f"{label(int(asks.argmin()))} goes up for {asks.min():g}"
            )
            return


def _overlaid(earlier: Changes, later: Changes) -> Changes:
    width = 1 + max(earlier.key.max(initial=0), later.key.max(initial=0))
    old, new = ((changes.step + np.int64(1)) * width + changes.key for changes in (earlier, later))
    both = np.union1d(old, new)
    at_old, at_new = np.searchsorted(both, old), np.searchsorted(both, new)
    step, key = (both // width - 1).astype(np.int32), both % width
    values = {}
    for name in {**earlier.values, **later.values}:
        values[name] = column = np.full(len(both), np.nan)
        column[at_old] = earlier.values.get(name, np.nan)
        if name in later.values:
            given = ~np.isnan(later.values[name])
            # A step's own value would otherwise win over the later one for all steps.
            column[np.isin(key, later.key[given & (later.step == EVERY_STEP)])] = np.nan
            column[at_new[given]] = later.values[name][given]
    return Changes(step, key, values)


def _holding(changes: Changes, name: str) -> Floats:
    """Return each entry's own value, or else that of its row for all steps."""
    own = changes.values.get(name, np.full(len(changes), np.nan))
    return np.where(np.isnan(own), changes.at(None).column(name, changes.key), own)


def _places(position: int, table: Entries) -> Changes:
    place, changes = float(position * _LINES) + table.line, table.changes
    return Changes(
        changes.step,
        changes.key,
        {n: np.where(np.isnan(v), np.nan, place) for n, v in changes.values.items()},
    )


def _place(tables: Sequence[Entries], place: float) -> str:
    return "the case" if np.isnan(place) else tables[int(place // _LINES)].origin.place(int(place % _LINES))
