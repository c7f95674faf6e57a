"""A scenario's interfaces and zones of reserve come from files, or from its case."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tieline.arrays import sums_by
from tieline.errors import InputError, TielineWarning
from tieline.formats.matpower.limits import interfaces_of, reserves_of
from tieline.formats.sheets.interfaces import read_interfaces
from tieline.formats.sheets.reserves import read_reserves
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.interfaces import with_exports
from tieline.models.grid.regions.partition import Partition
from tieline.models.grid.tables import NO_INTERFACES, Grid, Reserves
from tieline.scenarios.schema import MethodSettings, Scenario

Divider = Callable[[Scenario, Case, Grid], Partition]


def without_used_limits(case: Case, scenario: Scenario) -> Case:
    """Return the case without the fields that the scenario reads, which `to_grid` would name as left out."""
    used = [
        name for name, key in (("if", scenario.interfaces), ("reserves", scenario.reserves)) if _is_case(key)
    ]
    return replace(
        case, extras={key: own for key, own in case.extras.items() if key.partition(".")[0] not in used}
    )


def limited(grid: Grid, case: Case, scenario: Scenario, divide: Divider | None) -> Grid:
    """Return the case's grid with the scenario's interfaces and zones.

    `divide` finds the regions that net exports name. Without it, the grid is one operator's own.
    """
    if scenario.assess and scenario.interfaces is not None:
        text = "interfaces: an assessment checks branches and buses alone, so it does not use them"
        warnings.warn(text, TielineWarning, stacklevel=2)
    elif _is_case(scenario.interfaces):
        grid = replace(grid, interfaces=interfaces_of(case, grid))
    elif scenario.interfaces is not None and divide is None:
        grid = replace(grid, interfaces=read_interfaces(scenario.interfaces, case, grid, None))
    elif scenario.interfaces is not None and divide is not None:
        grid = _with_interfaces(grid, case, scenario, divide)
    if _is_case(scenario.reserves):
        grid = replace(grid, reserves=_as_sought(reserves_of(case, grid), scenario))
    elif scenario.reserves is not None:
        zones = read_reserves(scenario.reserves, case, grid, own=divide is None)
        grid = replace(grid, reserves=_as_sought(zones, scenario))
    if divide is not None:
        _warn_of_short_zones(grid)
    return grid


def _with_interfaces(grid: Grid, case: Case, scenario: Scenario, divide: Divider) -> Grid:
    # `central` solves the grid as one, but its net exports are still those of the scenario's regions.
    regions = cache(lambda: divide(scenario.model_copy(update={"method": MethodSettings()}), case, grid))
    listed = replace(
        grid, interfaces=read_interfaces(scenario.interfaces, case, grid, lambda: regions().names)
    )
    if not len(listed.interfaces.exports.region):
        return listed
    names = [regions().names[at] for at in regions().of_bus]
    spelled = with_exports(listed, dict(zip(grid.buses.number.tolist(), names, strict=True))).interfaces
    return replace(grid, interfaces=replace(spelled, exports=NO_INTERFACES.exports))


def _as_sought(zones: Reserves, scenario: Scenario) -> Reserves:
    if scenario.assess:
        raise InputError("reserves: an assessment optimises nothing, so it cannot choose who holds them")
    if scenario.objective in ("cost", "actions") or not zones.offers.price.any():
        return zones
    text = f"reserves: they are held, but their prices do not count in the objective {scenario.objective}"
    warnings.warn(text, TielineWarning, stacklevel=2)
    return replace(zones, offers=replace(zones.offers, price=0.0 * abs(zones.offers.price)))


def _warn_of_short_zones(grid: Grid) -> None:
    zones, base = grid.reserves, grid.base_mva
    offered = sums_by(zones.offers.zone, zones.offers.most, len(zones))
    for k in np.flatnonzero(offered < zones.required * (1 - 1e-9)):
        text = f"zone {quoted(zones.name[k])} requires {zones.required[k] * base:g} MW"
        text += f", but its units offer only {offered[k] * base:g} MW, so no solution exists"
        warnings.warn(f"reserves: {text}", TielineWarning, stacklevel=2)


def _is_case(key: Any) -> bool:
    return isinstance(key, str) and key == "case"
