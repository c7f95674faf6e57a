"""Conditions: all that differs from the case, in loads, units and branches, for one step or a series.

They are made at the door, cut by region once, and put on a grid by `Conditions.apply` alone.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.models.grid.tables import Branches, Buses, Costs, Generators, Grid, positions

EVERY_STEP = -1

LOAD_COLUMNS = ("pd_mw", "qd_mvar")
GENERATOR_COLUMNS = (
    *("status", "pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar", "cost_scale", "cost_per_mwh"),
    "ramp_mw",  # which binds a step to the one before, and so is no part of its grid
)
BRANCH_COLUMNS = ("status", "rate_mva")


def _no_entries() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Changes:
    """New values for some rows of one table, in the user's units. NaN keeps the value that the row has.

    Entries are sorted by step, and no row has two in one step. Those of `EVERY_STEP` apply first.
    """

    step: Ints = field(default_factory=_no_entries)
    key: Ints = field(default_factory=_no_entries)  # a bus's number, or a row of the undivided case, from 1
    values: Mapping[str, Floats] = field(default_factory=dict)  # by column

    def __len__(self) -> int:
        return len(self.key)

    def at(self, step: int | None) -> "Changes":
        """What holds in one step, as changes for every step."""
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
        """A value for each of `keys`, from changes of one step."""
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
        """The conditions of one step, as no series. None asks for conditions that are none."""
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
        """The series whose steps are these, of which none is a series."""
        tables = [[getattr(step, name) for step in steps] for name in ("loads", "generators", "branches")]
        loads, units, lines = map(_in_turn, tables)
        factors = np.array([1.0 if step.load_factors is None else step.load_factors[0] for step in steps])
        return cls(tuple(times), loads, units, lines, None if (factors == 1).all() else factors)

    def of_region(self, grid: Grid) -> "Conditions":
        """Those of a region's own buses, units and branches, its ties among them, with all the times."""
        return replace(
            self,
            loads=self.loads.of_rows(grid.buses.number),
            generators=self.generators.of_rows(grid.generators.row),
            branches=self.branches.of_rows(grid.branches.row),
        )

    def apply(self, grid: Grid, step: int | None = None, scale: float = 1.0) -> Grid:
        """The grid as it stands in one step, with all its loads times `scale`. It keeps all its rows."""
        now, base = self.at(step), grid.base_mva
        factor = scale * (1.0 if now.load_factors is None else float(now.load_factors[0]))
        return replace(
            grid,
            buses=_loaded(grid.buses, now.loads, base, factor),
            generators=_offered(grid.generators, now.generators, base),
            branches=_switched(grid.branches, now.branches, base),
        )

    def ramps(self, grid: Grid, step: int | None = None) -> Floats:
        """How far each unit may move from the step before, in p.u. NaN where that is not given."""
        return self.at(step).generators.column("ramp_mw", grid.generators.row) / grid.base_mva

    def digest(self, step: int | None, secret: bytes = b"") -> str:
        """Changes when the step's conditions do. With a secret, no guess at them can be tested against it."""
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


def _loaded(buses: Buses, changes: Changes, base: float, factor: float) -> Buses:
    pd, qd = (changes.column(name, buses.number) / base for name in LOAD_COLUMNS)
    return replace(buses, pd=factor * _or_else(pd, buses.pd), qd=factor * _or_else(qd, buses.qd))


def _offered(units: Generators, changes: Changes, base: float) -> Generators:
    if not len(changes):
        return units
    given = {name: changes.column(name, units.row) for name in GENERATOR_COLUMNS}
    factor = _or_else(given["cost_scale"], 1.0)
    return replace(
        units,
        status=_or_else(given["status"], units.status.astype(float)) > 0,
        pmin=_or_else(given["pmin_mw"] / base, units.pmin),
        pmax=_or_else(given["pmax_mw"] / base, units.pmax),
        qmin=_or_else(given["qmin_mvar"] / base, units.qmin),
        qmax=_or_else(given["qmax_mvar"] / base, units.qmax),
        p_cost=_with_bids(units.p_cost, given["cost_per_mwh"] * base).times(factor),
        q_cost=units.q_cost.times(factor),
    )


def _with_bids(costs: Costs, bid: Floats) -> Costs:
    """The units that have a bid cost that much per p.u., in place of their curves."""
    has_bid = ~np.isnan(bid)
    if not has_bid.any():
        return costs
    rest = costs.times(1.0 * ~has_bid)
    polynomial = np.pad(rest.polynomial, ((0, 0), (0, int(rest.polynomial.shape[1] < 2))))
    polynomial[has_bid, 1] = bid[has_bid]
    return replace(rest, polynomial=polynomial)


def _switched(branches: Branches, changes: Changes, base: float) -> Branches:
    if not len(changes):
        return branches
    status, rate = (changes.column(name, branches.row) for name in BRANCH_COLUMNS)
    return replace(
        branches,
        status=_or_else(status, branches.status.astype(float)) > 0,
        rate=_or_else(np.where(rate == 0, np.inf, rate / base), branches.rate),  # 0 is no limit, as in a case
    )


def _or_else(given: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(given), otherwise, given)
