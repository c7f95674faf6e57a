"""A MATPOWER case may have interfaces in `mpc.if`, and zones of reserve in `mpc.reserves`."""

import warnings
from dataclasses import replace

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.totals import require_few
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.tables import (
    FlowTerms,
    Grid,
    Interfaces,
    NetExports,
    ReserveOffers,
    Reserves,
    positions,
)

RAMP_10 = 17  # the column of the generators' table that has the MW that a unit gains in ten minutes


def interfaces_of(case: Case, grid: Grid) -> Interfaces:
    """As in MATPOWER, they are those that `if.lims` lists, and a negative branch counts the other way."""
    members, limits = _field(case, "if.map", "interfaces"), _field(case, "if.lims", "interfaces")
    _require(case, members.shape[1] == 2, "if.map needs two columns: an interface, and a branch")
    _require(case, limits.shape[1] == 3, "if.lims needs three columns: an interface, and its two limits")
    require_few(case.source, "interface", len(limits))
    (numbers, low, high), (of_member, signed) = limits.T, members.T
    stray = signed[~np.isin(np.abs(signed), case.rows("branch"))]
    _require(case, not len(stray), f"if.map has no such branch as {_listed(stray)}")
    for bad, cause in (
        (np.array([np.count_nonzero(numbers == own) > 1 for own in numbers]), "is listed more than once"),
        (~np.isin(numbers, of_member), "has no branch in if.map"),
        ((low > high) | (low == np.inf) | (high == -np.inf), "has limits that leave it no flow"),
    ):
        _require(case, not bad.any(), f"in if.lims, interface {_listed(numbers[bad])} {cause}")
    if len(idle := np.setdiff1d(of_member, numbers)):
        text = f"{case.source}: interface {_listed(idle)} has no row in if.lims, and so is left out"
        warnings.warn(text, TielineWarning, stacklevel=2)
    place = {number: k for k, number in enumerate(numbers.tolist())}
    kept = np.isin(of_member, numbers) & np.isin(np.abs(signed), grid.branches.row)
    terms = FlowTerms.of(
        (place[own], False, abs(row), 0, np.sign(row)) for own, row in members[kept].tolist()
    )
    names = np.array([f"{number:.15g}" for number in numbers], dtype=object)
    return Interfaces(names, low / grid.base_mva, high / grid.base_mva, terms, NetExports.of(()))


def reserves_of(case: Case, grid: Grid) -> Reserves:
    zones, required = (
        _field(case, "reserves.zones", "reserves"),
        _field(case, "reserves.req", "reserves").ravel(),
    )
    shape = len(required), len(case.gen)
    _require(
        case,
        zones.shape == shape and bool(np.isin(zones, (0, 1)).all()),
        f"reserves.zones needs a 0 or a 1 for each of {shape[0]} zones and {shape[1]} units",
    )
    require_few(case.source, "zone", len(required))
    _require(
        case,
        bool(((required >= 0) & (required < np.inf)).all()),
        "reserves.req must be finite, and 0 or more",
    )
    offering = zones.sum(axis=0) > 0
    price = _by_unit(case, "reserves.cost", offering)
    most = (
        _by_unit(case, "reserves.qty", offering)
        if len(case.extras.get("reserves.qty", ()))
        else price + np.inf
    )
    _require(case, bool(np.isfinite(price).all()), "reserves.cost must be finite")
    _require(case, bool((most >= 0).all()), "reserves.qty must be 0 or more")
    rows, base = case.rows("gen"), grid.base_mva
    offers = ReserveOffers.of(
        (zone, rows[unit], price[unit] * base, most[unit] / base)
        for zone, unit in np.argwhere(zones * np.isin(rows, grid.generators.row))
    )
    names = np.array([str(k + 1) for k in range(len(required))], dtype=object)
    return Reserves(names, required / base, within_ramps(offers, case))


def within_ramps(offers: ReserveOffers, case: Case) -> ReserveOffers:
    """As in MATPOWER, a unit that has a RAMP_10 holds no more than that."""
    ramp = case.gen[positions(case.rows("gen"), offers.generator), RAMP_10] / case.base_mva
    return replace(offers, most=np.where(ramp > 0, np.minimum(offers.most, ramp), offers.most))


def _by_unit(case: Case, name: str, offering: Bools) -> Floats:
    """Read a field that has a number for every unit, or only for those that are in a zone."""
    given, counts = _field(case, name, "reserves").ravel(), (len(offering), np.count_nonzero(offering))
    _require(
        case, len(given) in counts, f"{name} needs a number for each unit, or for each that is in a zone"
    )
    values = np.zeros(len(offering))
    values[offering] = given[offering] if len(given) == len(offering) else given
    return values


def _field(case: Case, name: str, key: str) -> Floats:
    table = case.extras.get(name)
    if table is None or (isinstance(table, np.ndarray) and not table.size):
        raise InputError(f"{key}: {case.source} has no mpc.{name}, so give a file in place of `case`")
    if not isinstance(table, np.ndarray) or np.isnan(table).any():
        raise InputError(f"{case.source}: {name} must be a table of numbers")
    return table


def _require(case: Case, sound: bool, cause: str) -> None:
    if not sound:
        raise InputError(f"{case.source}: {cause}")


def _listed(numbers: Floats) -> str:
    return listing([f"{number:g}" for number in np.unique(numbers)])
