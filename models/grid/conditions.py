"""Conditions are all that differs from the case in loads, units and branches, for a step or a series.

They are made at the door, cut by region once, and put on a grid by `Conditions.apply` alone.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.models.grid.tables import Branches, Buses, Costs, Generators, Grid, columns_of, positions

EVERY_STEP = -1


def _changeable(table: type) -> tuple[str, ...]:
    """Return the columns of a conditions file that a table declares, with its status first."""
    names = [facts.condition for facts in columns_of(table).values() if facts.condition]
    return tuple(sorted(names, key=lambda name: name != "status"))


LOAD_COLUMNS, BRANCH_COLUMNS = _changeable(Buses), _changeable(Branches)
# A ramp binds a step to the one before, and so is no part of that step's grid.
GENERATOR_COLUMNS = (*_changeable(Generators), "cost_scale", "cost_per_mwh", "ramp_mw")
# No file has this column. Under the objective `redispatch` it repeats p_mw, around which each cost then lies.
CENTRE = "centre_mw"
_Changeable = TypeVar("_Changeable", Buses, Generators, Branches)


def _no_entries() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Changes:
    """These are new values for some rows of one table, in the user's units.

    NaN keeps the value that the row has.

    Entries are sorted by step, and no row has two in one step. Those of `EVERY_STEP` apply first.
    """

    step: Ints = field(default_factory=_no_entries)
    key: Ints = field(default_factory=_no_entries)  # a bus's number, or a row of the undivided case, from 1
    values: Mapping[str, Floats] = field(default_factory=dict)  # by column

    def __len__(self) -> int:
        return len(self.key)

    def at(self, step: int | None) -> "Changes":
        """Return what holds in one step, as changes for every step."""
        general, own = self._entries(EVERY_STEP), slice(0) if step is None else self._entries(step)
        key = np.union1d(self.key[general], self.key[own]).astype(np.int64)
        values = {name: np.full(len(key), np.nan) for name in self.values}
        for entries in (general, own):
            at = np.searchsorted(key, self.key[entries])
            for name, column in values.items():
                column[at] = _or_else(self.values[name][entries], column[at])
        return Changes(np.full(len(key), EVERY_STEP), key, values)

    def of_rows(self, keys: Ints) -> "Changes":
        kept = np.isin(self.key, keys)
        return Changes(
            self.step[kept], self.key[kept], {n: column[kept] for n, column in self.values.items()}
        )

    def column(self, name: str, keys: Ints) -> Floats:
        """Return a value for each of `keys`, from changes of one step."""
        if name not in self.values:
            return np.full(len(keys), np.nan)
        given: Floats = np.append(self.values[name], np.nan)[positions(self.key, keys)]
        return given

    def _entries(self, step: int) -> slice:
        return slice(*np.searchsorted(self.step, np.array([step, step + 1], dtype=self.step.dtype)))


@dataclass(frozen=True)
class Conditions:
    times: tuple[str, ...] | None = None  # the label of each step, if this is a series
    loads: Changes = field(default_factory=Changes)
    generators: Changes = field(default_factory=Changes)
    branches: Changes = field(default_factory=Changes)
    load_factors: Floats | None = None  # on all loads: one per step, or one in all

    def at(self, step: int | None) -> "Conditions":
        """Return the conditions of one step, as no series. None asks for conditions that are none."""
        if self.times is None:
            step = None
        elif step is None or not 0 <= step < len(self.times):
            wanted = "one set of conditions" if step is None else f"step {step + 1}"
            raise InputError(
                f"the conditions are a series of {len(self.times)} steps, but {wanted} is needed"
            )
        factors = self.load_factors
        if factors is not None and len(factors) > 1:
            factors = factors[[step or 0]]
        return Conditions(
            None, self.loads.at(step), self.generators.at(step), self.branches.at(step), factors
        )

    @classmethod
    def in_turn(cls, times: Sequence[str], steps: Sequence["Conditions"]) -> "Conditions":
        """Return the series whose steps are these, of which none is a series."""
        tables = [[getattr(step, name) for step in steps] for name in ("loads", "generators", "branches")]
        loads, units, lines = map(_in_turn, tables)
        factors = np.array([1.0 if step.load_factors is None else step.load_factors[0] for step in steps])
        return cls(tuple(times), loads, units, lines, None if (factors == 1).all() else factors)

    def of_region(self, grid: Grid) -> "Conditions":
        """Return those of a region's own buses, units and branches, its ties among them, with all
        the times.
        """
        return replace(
            self,
            loads=self.loads.of_rows(grid.buses.number),
            generators=self.generators.of_rows(grid.generators.row),
            branches=self.branches.of_rows(grid.branches.row),
        )

    def apply(self, grid: Grid, step: int | None = None, scale: float = 1.0) -> Grid:
        """Return the grid as it stands in one step, with all its loads times `scale`.

        It keeps all its rows.
        """
        now, base = self.at(step), grid.base_mva
        factor = scale * (1.0 if now.load_factors is None else float(now.load_factors[0]))
        buses = _changed(grid.buses, now.loads, grid.buses.number, base)
        return replace(
            grid,
            buses=replace(buses, pd=factor * buses.pd, qd=factor * buses.qd),
            generators=_offered(grid.generators, now.generators, base),
            branches=_changed(grid.branches, now.branches, grid.branches.row, base),
        )

    def ramps(self, grid: Grid, step: int | None = None) -> Floats:
        """Return how far each unit may move from the step before, in p.u., or NaN where that is not given."""
        return self.at(step).generators.column("ramp_mw", grid.generators.row) / grid.base_mva

    def digest(self, step: int | None, secret: bytes = b"") -> str:
        """Return a digest that changes when the step's conditions do.

        With a secret, no guess at them can be tested against it.
        """
        now, digest = self.at(step), hashlib.blake2b(key=secret, digest_size=8)
        for table in ("loads", "generators", "branches"):
            changes: Changes = getattr(now, table)
            for name, column in sorted(changes.values.items()):
                if (given := ~np.isnan(column)).any():
                    digest.update(f"{table}.{name}".encode())
                    digest.update(changes.key[given].tobytes() + column[given].tobytes())
        digest.update(b"" if now.load_factors is None else now.load_factors.tobytes())
        return digest.hexdigest()


def _in_turn(steps: Sequence[Changes]) -> Changes:
    names = dict.fromkeys(name for changes in steps for name in changes.values)
    return Changes(
        np.repeat(np.arange(len(steps)), [len(changes) for changes in steps]),
        np.concatenate([changes.key for changes in steps]),
        {name: np.concatenate([changes.column(name, changes.key) for changes in steps]) for name in names},
    )


def _changed(table: _Changeable, changes: Changes, keys: Ints, base: float) -> _Changeable:
    """Replace the columns that the table declares changeable, wherever the changes give a value."""
    columns: dict[str, Any] = {}
    for name, facts in columns_of(table).items() if len(changes) else ():
        if facts.condition in changes.values:
            old, given = getattr(table, name), changes.column(facts.condition, keys) / base**facts.power
            if name == "rate":
                given[given == 0] = np.inf  # 0 is no limit, as in a case
            columns[name] = _or_else(given, old) > 0 if old.dtype == bool else _or_else(given, old)
    return replace(table, **columns) if columns else table


def _offered(units: Generators, changes: Changes, base: float) -> Generators:
    if not len(changes):
        return units
    factor, bid = (
        _or_else(changes.column("cost_scale", units.row), 1.0),
        changes.column("cost_per_mwh", units.row),
    )
    costs = _centred(units.p_cost, changes.column(CENTRE, units.row) / base)
    return replace(
        _changed(units, changes, units.row, base),
        p_cost=_with_bids(costs, bid * base).times(factor),
        q_cost=units.q_cost.times(factor),
    )


def _centred(costs: Costs, centre: Floats) -> Costs:
    """Give the units that have a centre the cost c·(p − centre)², with the c that they have."""
    if not (moved := ~np.isnan(centre)).any():
        return costs
    polynomial, point = costs.polynomial.copy(), centre[moved]
    polynomial[moved, :2] = polynomial[moved, 2:3] * np.column_stack([point**2, -2 * point])
    return replace(costs, polynomial=polynomial)


def _with_bids(costs: Costs, bid: Floats) -> Costs:
    """Give the units that have a bid that cost per p.u., in place of their curves."""
    has_bid = ~np.isnan(bid)
    if not has_bid.any():
        return costs
    rest = costs.times(1.0 * ~has_bid)
    polynomial = np.pad(rest.polynomial, ((0, 0), (0, int(rest.polynomial.shape[1] < 2))))
    polynomial[has_bid, 1] = bid[has_bid]
    return replace(rest, polynomial=polynomial)


def _or_else(given: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(given), otherwise, given)
