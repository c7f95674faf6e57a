"""A series' tables are read a block at a time, since a year has millions of rows."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.formats.sheets.csvfile import open_csv, unquoted
from tieline.formats.sheets.numerals import Numerals
from tieline.models.grid.tables import positions
from tieline.report.equipment import BranchName, binds
from tieline.report.shedding import SMALLEST_IMBALANCE, Element, ShedLoad, shed_by_state
from tieline.result import ActionRow

CURTAILED_BELOW = 0.1  # of the series' median price


@dataclass(frozen=True)
class Piece:
    """These are some rows of one step."""

    step: int
    numbers: Mapping[str, Floats]  # NaN for a column that the table lacks
    texts: Mapping[str, Sequence[str]]

    def whole(self, name: str) -> Ints:
        return np.nan_to_num(self.numbers[name]).astype(np.int64)


@dataclass
class Congestion:
    branch: BranchName
    shadow_prices: dict[int, float] = field(default_factory=dict)  # by step, where the rating binds


@dataclass
class Shortage:
    """This is a bus's imbalance."""

    bus: int
    name: str
    steps: int = 0
    most_mw: float = 0.0
    most_mvar: float = 0.0


@dataclass
class OutageRecord:
    """This is the worst of one outage over some steps."""

    name: str
    binding_steps: int = 0
    splits_island: bool = False
    loading: float = 0.0
    most_mw: float = 0.0
    most_mvar: float = 0.0

    def add(
        self, binds: bool, splits: bool, loading: float | None, mw: float | None, mvar: float | None
    ) -> None:
        self.binding_steps, self.splits_island = self.binding_steps + binds, self.splits_island or splits
        self.loading = max(self.loading, loading or 0.0)
        self.most_mw, self.most_mvar = max(self.most_mw, mw or 0.0), max(self.most_mvar, mvar or 0.0)


@dataclass
class ActionRecord:
    """This is the use of one action over some steps, either before the outages or after them."""

    name: str
    kind: str
    region: str
    curative: bool
    steps: int = 0
    cost: float = 0.0  # over all the hours


@dataclass
class ViolationRecord:
    element: str
    kind: str
    contingency: str
    first: str  # the time
    steps: int = 0
    loading: float | None = None  # the worst


@dataclass(frozen=True)
class Weather:
    """These are the units whose available power changes from step to step. Each table is steps by units."""

    labels: Sequence[str]
    buses: Ints
    available: Floats
    used: Floats


@dataclass(frozen=True)
class Prices:
    by_region: Mapping[str, Floats]  # steps by 3: the lowest, the median and the highest over its buses
    at_units: Floats  # like `Weather`'s tables
    shortages: Sequence[Shortage]
    imbalances: Mapping[int, Mapping[Element, float]]  # the MW of each bus that has any, by step


class SeriesHistory:
    """A step that a table lacks has NaN. So does all of a table that the folder lacks."""

    def __init__(self, folder: Path, times: Sequence[str]) -> None:
        self._folder, self._count = folder, len(times)
        self._times = times
        self._step = {time: step for step, time in enumerate(times)}

    def exports(self) -> dict[str, Floats]:
        exports: dict[str, Floats] = {}
        for piece in self._pieces("exports", ("export_mw",), ("region",)):
            for region, export in zip(piece.texts["region"], piece.numbers["export_mw"], strict=True):
                if region not in exports:
                    exports[region] = np.full(self._count, np.nan)
                exports[region][piece.step] = export
        return {unquoted(region): values for region, values in exports.items()}

    def shed(self, prices: Prices, totals: Floats) -> dict[str, list[ShedLoad]]:
        """Return what each step sheds in the intact grid and after its worst outage.

        `totals` has the intact grid's imbalance in each step.
        """
        moves: dict[int, list[ActionRow]] = defaultdict(list)
        for piece in self._pieces("actions", ("before", "after"), ("kind", "element", "contingency")):
            for k in (k for k, kind in enumerate(piece.texts["kind"]) if kind == "shedding"):
                bus, outage = (unquoted(piece.texts[name][k]) for name in ("element", "contingency"))
                before, after = (float(piece.numbers[name][k]) for name in ("before", "after"))
                moves[piece.step].append(
                    ActionRow(bus, "shedding", bus, "", outage or None, before, after, None)
                )
        after_outages: dict[int, dict[str | None, float | None]] = defaultdict(dict)
        for piece in self._pieces("contingencies", ("imbalance_mw",), ("contingency",)):
            mw = piece.numbers["imbalance_mw"]
            for k in np.flatnonzero(mw >= SMALLEST_IMBALANCE).tolist():
                after_outages[piece.step][unquoted(piece.texts["contingency"][k])] = float(mw[k])
        return {
            time: shed_by_state(prices.imbalances.get(k, {}), moves[k], after_outages[k] | {None: total})[:2]
            for k, (time, total) in enumerate(zip(self._times, np.nan_to_num(totals).tolist(), strict=True))
        }

    def actions(self, hours: Sequence[float]) -> list[ActionRecord]:
        found: dict[tuple[str, str, str, bool], ActionRecord] = {}
        texts = ("action", "kind", "region", "contingency")
        for piece in self._pieces("actions", ("cost",), texts):
            costs: dict[tuple[str, str, str, bool], float] = defaultdict(float)
            columns = (*(piece.texts[name] for name in texts), np.nan_to_num(piece.numbers["cost"]).tolist())
            for name, kind, region, outage, cost in zip(*columns, strict=True):
                costs[name, kind, region, bool(outage)] += cost
            for key, cost in costs.items():
                record = found.setdefault(
                    key, ActionRecord(unquoted(key[0]), key[1], unquoted(key[2]), key[3])
                )
                record.steps, record.cost = record.steps + 1, record.cost + cost * hours[piece.step]
        return list(found.values())

    def violations(self) -> list[ViolationRecord]:
        found: dict[tuple[str, str, str], ViolationRecord] = {}
        texts = ("element", "kind", "contingency")
        for piece in self._pieces("violations", ("loading_percent",), texts):
            keys = list(zip(*(map(unquoted, piece.texts[name]) for name in texts), strict=True))
            for key in dict.fromkeys(keys):
                found.setdefault(
                    key, ViolationRecord(key[0], key[1], key[2], self._times[piece.step])
                ).steps += 1
            for key, loading in zip(keys, piece.numbers["loading_percent"].tolist(), strict=True):
                if loading > (found[key].loading or 0.0):
                    found[key].loading = loading
        return list(found.values())

    def outages(self) -> list[OutageRecord]:
        found: dict[str, OutageRecord] = {}
        numbers, texts = (
            ("loading_percent", "imbalance_mw", "imbalance_mvar"),
            ("contingency", "binding", "splits_island"),
        )
        for piece in self._pieces("contingencies", numbers, texts):
            columns = (
                *(piece.texts[name] for name in texts),
                *(piece.numbers[name].tolist() for name in numbers),
            )
            for name, binding, splits, *sizes in zip(*columns, strict=True):
                found.setdefault(name, OutageRecord(unquoted(name))).add(
                    binding == "True", splits == "True", *sizes
                )
        return list(found.values())

    def stores(self) -> dict[str, Floats]:
        """Return a row of output and a row of energy for each store."""
        found: dict[str, Floats] = {}
        names: dict[int, str] = {}
        for piece in self._pieces("storage", ("row", "p_mw", "energy_mwh"), ("name",)):
            for k, row in enumerate(piece.whole("row").tolist()):
                if row not in names:
                    name = unquoted(piece.texts["name"][k]) or f"store {row}"
                    names[row] = f"{name} (row {row})" if name in found else name
                    found[names[row]] = np.full((2, self._count), np.nan)
                found[names[row]][:, piece.step] = piece.numbers["p_mw"][k], piece.numbers["energy_mwh"][k]
        return found

    def branches(self) -> tuple[list[BranchName], list[Congestion]]:
        """Return all the branches, and those that ever bind, the dearest first."""
        names: dict[int, BranchName] = {}
        congested: dict[int, Congestion] = {}
        columns = ("row", "from_bus", "to_bus", "loading_percent", "shadow_price_per_mvah")
        for piece in self._pieces("branches", columns, ("name",)):
            rows = piece.whole("row").tolist()
            start, end, loading, price = (piece.numbers[name] for name in columns[1:])
            if np.isnan(start).any():  # stored before results had them
                break
            for k in [k for k, row in enumerate(rows) if row not in names]:
                name = unquoted(piece.texts["name"][k])
                names[rows[k]] = BranchName(rows[k], name, int(start[k]), int(end[k]))
            for k in np.flatnonzero(binds(loading, price)).tolist():
                congestion = congested.setdefault(rows[k], Congestion(names[rows[k]]))
                congestion.shadow_prices[piece.step] = float(price[k])
        return list(names.values()), sorted(congested.values(), key=lambda c: -sum(c.shadow_prices.values()))

    def weather(self) -> Weather:
        units: dict[int, tuple[str, int]] = {}
        power = np.full((2, self._count, 0), np.nan, dtype=np.float32)
        for piece in self._pieces("generators", ("row", "bus", "pmax_mw", "pg_mw"), ("name",)):
            rows = piece.whole("row")
            if rows.max() >= power.shape[2]:
                power = np.pad(
                    power, ((0, 0), (0, 0), (0, rows.max() + 1 - power.shape[2])), constant_values=np.nan
                )
            power[:, piece.step, rows] = piece.numbers["pmax_mw"], piece.numbers["pg_mw"]
            if not units.keys() >= set(rows.tolist()):
                for row, name, bus in zip(
                    rows.tolist(), piece.texts["name"], piece.whole("bus"), strict=True
                ):
                    units[row] = unquoted(name) or f"generator {row}", bus
        varying = [row for row in sorted(units) if len(np.unique(power[0, power[0, :, row] > 0, row])) > 1]
        available, used = (np.asarray(table[:, varying], dtype=np.float64) for table in power)
        buses = np.array([units[row][1] for row in varying], dtype=np.int64)
        limited: Floats = np.where(np.isinf(available), used, available)
        return Weather([units[row][0] for row in varying], buses, limited, used)

    def prices(self, unit_buses: Ints) -> Prices:
        by_region: dict[str, Floats] = {}
        at_units = np.full((self._count, len(unit_buses)), np.nan)
        shortages: dict[int, Shortage] = {}
        imbalances: dict[int, dict[Element, float]] = defaultdict(dict)
        regions: Sequence[str] = ()
        columns = ("bus", "price_per_mwh", "imbalance_mw", "imbalance_mvar")
        for piece in self._pieces("buses", columns, ("region", "name")):
            buses, price = piece.whole("bus"), piece.numbers["price_per_mwh"]
            if piece.texts["region"] != regions:
                regions = piece.texts["region"]
                members = {name: np.flatnonzero(np.array(regions) == name) for name in dict.fromkeys(regions)}
                by_region |= {
                    name: np.full((self._count, 3), np.nan) for name in members if name not in by_region
                }
            for name, at in members.items():
                own = np.sort(price[at])
                if known := np.count_nonzero(~np.isnan(own)):
                    middle = (own[(known - 1) // 2] + own[known // 2]) / 2
                    by_region[name][piece.step] = own[0], middle, own[known - 1]
            at = positions(buses, unit_buses)
            at_units[piece.step, at >= 0] = price[at[at >= 0]]
            mw, mvar = (np.nan_to_num(np.abs(piece.numbers[name])) for name in columns[2:])
            for k in np.flatnonzero(np.maximum(mw, mvar) >= SMALLEST_IMBALANCE).tolist():
                bus = shortages.setdefault(buses[k], Shortage(buses[k], unquoted(piece.texts["name"][k])))
                bus.steps += 1
                bus.most_mw, bus.most_mvar = max(bus.most_mw, mw[k]), max(bus.most_mvar, mvar[k])
            for k in np.flatnonzero(mw).tolist():
                imbalances[piece.step][int(buses[k])] = float(piece.numbers["imbalance_mw"][k])
        worst_first = sorted(shortages.values(), key=lambda bus: -(bus.most_mw + bus.most_mvar))
        named = {unquoted(name): table for name, table in by_region.items()}
        return Prices(named, at_units, worst_first, imbalances)

    def _pieces(self, name: str, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Piece]:
        path = self._folder / f"{name}.csv"
        if not path.exists():
            return
        table = open_csv(
            path, lambda titles, _: titles[:1] == ["time"], "the column time", max_bytes=sys.maxsize
        )
        place, numerals = {title: k for k, title in enumerate(table.titles)}, Numerals(table.delimiter)

        def runs() -> Iterator[tuple[str, dict[str, Floats], dict[str, Sequence[str]]]]:
            for block in table.blocks:
                blank = [""] * len(block.lines)
                cells = {n: block.columns[place[n]] if n in place else blank for n in (*numbers, *texts)}
                if "name" in cells and "title" in place:  # People know equipment by its title.
                    pairs = zip(block.columns[place["title"]], cells["name"], strict=True)
                    cells["name"] = [title or name for title, name in pairs]
                values = {n: numerals.read(n, cells[n], block.lines) for n in numbers}
                table.origin.refuse(numerals.faults)
                first = 0
                for time, same in groupby(block.columns[0]):
                    rows = slice(first, first := first + len(list(same)))
                    yield time, {n: values[n][rows] for n in numbers}, {n: cells[n][rows] for n in texts}

        for time, group in groupby(runs(), key=lambda run: run[0]):  # a step may lie across blocks
            if (step := self._step.get(unquoted(time))) is not None:
                parts = list(group)
                yield Piece(
                    step,
                    {n: np.concatenate([part[1][n] for part in parts]) for n in numbers},
                    {n: [cell for part in parts for cell in part[2][n]] for n in texts},
                )


def curtailed(weather: Weather, prices: Prices) -> Floats:
    """Return available power that was left unused although it was next to worthless where it stood.

    The tables hold no costs. But a unit that is held back at a higher price must be out of merit.
    """
    medians = np.array([table[:, 1] for table in prices.by_region.values()])
    usual = np.median(medians[~np.isnan(medians)]) if (~np.isnan(medians)).any() else 0.0
    unused = np.maximum(weather.available - weather.used, 0)
    return np.where(prices.at_units <= CURTAILED_BELOW * max(usual, 0.0) + 1e-2, np.nan_to_num(unused), 0.0)
