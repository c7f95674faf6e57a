"""To the grid, a store of energy is a unit like any other, whose output its energy then restricts."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.columns import Bus
from tieline.models.grid.cases.findings import Findings
from tieline.models.grid.tables import NO_STORES, Costs, Grid, Stores, positions
from tieline.models.grid.topology import rows_of

# PowerModels' mpc.storage
COLUMNS = (
    *("storage_bus", "ps", "qs", "energy", "energy_rating", "charge_rating", "discharge_rating"),
    *("charge_efficiency", "discharge_efficiency", "thermal_rating", "qmin", "qmax", "r", "x"),
    *("p_loss", "q_loss", "status"),
)
_MAY_BE_INFINITE = ("thermal_rating", "qmin", "qmax")


def storage_table(case: Case) -> Floats:
    table = case.extras.get("storage", np.zeros((0, len(COLUMNS))))
    if not (isinstance(table, np.ndarray) and (table.size == 0 or table.shape[1] >= len(COLUMNS))):
        raise InputError(f"{case.source}: storage must have PowerModels' {len(COLUMNS)} columns of numbers")
    return table[:, : len(COLUMNS)].reshape(-1, len(COLUMNS))


def without_storage(case: Case) -> Case:
    """Return the case without its stores, which `to_grid` would name as left out."""
    return replace(case, extras={name: field for name, field in case.extras.items() if name != "storage"})


def read_stores(case: Case, grid: Grid) -> Stores:
    """Read `mpc.storage`, or the units that `gen_storage` gives an energy. `grid` is the case's."""
    table, of_units = storage_table(case), case.beside_generators("gen_storage")
    if not of_units.any():
        return _from_table(case, table, grid)
    if len(table):
        raise InputError(f"{case.source}: give its stores in storage or in gen_storage, not in both")
    units, found = grid.generators, Findings(case)
    energy, least, most = of_units.T
    found.fault("gen", ~((least <= energy) & (energy <= most)), "holds an energy outside its own limits")
    found.report()
    stated = positions(case.rows("gen"), units.row)
    at = np.flatnonzero(of_units[stated].any(axis=1))
    energy, least, most = of_units[stated[at]].T / case.base_mva
    return Stores.of(units.row[at], bus=units.bus[at], energy=energy, least=least, most=most)


def _from_table(case: Case, table: Floats, grid: Grid) -> Stores:
    given, found = dict(zip(COLUMNS, table.T, strict=True)), Findings(case)
    on = given["status"] != 0
    for name, column in given.items():
        number = ~np.isnan(column) if name in _MAY_BE_INFINITE else np.isfinite(column)
        found.fault("storage", on & ~number, f"needs a number as its {name}")
    found.report()
    stray = ~np.isin(given["storage_bus"], case.bus[:, Bus.BUS_I])
    found.fault("storage", on & stray, "is at a bus that is not in the bus table")
    for name in ("charge_rating", "discharge_rating", "thermal_rating", "r"):
        found.fault("storage", on & (given[name] < 0), f"has a negative {name}")
    for name in ("charge_efficiency", "discharge_efficiency"):
        found.fault("storage", on & ((given[name] <= 0) | (given[name] > 1)), f"needs 0 < {name} ≤ 1")
    outside = (given["energy"] < 0) | (given["energy"] > given["energy_rating"])
    found.fault("storage", on & outside, "needs 0 ≤ energy ≤ energy_rating")
    found.fault("storage", on & (given["qmin"] > given["qmax"]), "has a qmin above its qmax")
    found.report()

    on &= np.isin(given["storage_bus"], grid.buses.number)
    power = {name: column[on] / case.base_mva for name, column in given.items()}
    row = case.rows("storage")[on]
    return Stores.of(
        row,
        unit=-row,
        bus=given["storage_bus"][on].astype(np.int64),
        most=power["energy_rating"],
        charge=power["charge_rating"],
        discharge=power["discharge_rating"],
        rating=np.where(power["thermal_rating"] == 0, np.inf, power["thermal_rating"]),
        **{name: power[name] for name in ("energy", "qmin", "qmax", "p_loss", "q_loss")},
        **{name: given[name][on] for name in ("charge_efficiency", "discharge_efficiency", "r", "x")},
    )


def with_stores(grid: Grid, stores: Stores) -> Grid:
    """Add stores to a grid. Each that is not yet a unit becomes one, after the others and at no cost."""
    units, added = grid.generators, stores.unit < 0
    if not added.any():
        return replace(grid, stores=stores) if len(stores) else grid
    count = int(added.sum())
    columns: dict[str, Any] = {
        "row": stores.unit,
        "bus": stores.bus,
        "pmin": -stores.rating,
        "pmax": np.minimum(stores.rating, stores.discharge),
        "qmin": -np.minimum(stores.qmax, stores.rating),
        "qmax": np.minimum(-stores.qmin, stores.rating),
        "status": added,
        "name": np.full(len(stores), "", dtype=object),
        "title": np.full(len(stores), "", dtype=object),
        "exchange": np.zeros(len(stores), dtype=np.bool_),
        "regulated": stores.bus,
        "given": added,
    }
    columns |= dict.fromkeys(("p_set", "q_set", "timing"), np.zeros(len(stores)))
    columns |= dict.fromkeys(("v_set", "up_price", "down_price"), np.full(len(stores), np.nan))

    def extended(costs: Costs) -> Costs:
        return replace(costs, polynomial=np.pad(costs.polynomial, ((0, count), (0, 0))))

    longer: dict[str, Any] = {
        name: np.concatenate([getattr(units, name), new[added]]) for name, new in columns.items()
    }
    units = replace(units, **longer, p_cost=extended(units.p_cost), q_cost=extended(units.q_cost))
    return replace(grid, generators=units, stores=stores)


def without_stores(grid: Grid) -> Grid:
    """Undo `with_stores`."""
    if not len(grid.stores):
        return grid
    return replace(grid, generators=rows_of(grid.generators, grid.generators.row > 0), stores=NO_STORES)
