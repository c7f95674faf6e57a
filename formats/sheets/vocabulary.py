"""This module lists each kind of table's columns, their other names, and what their cells may hold."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.grid.conditions import BRANCH_COLUMNS, GENERATOR_COLUMNS, LOAD_COLUMNS
from tieline.models.grid.tables import CURATIVE, PREVENTIVE

NO_BUS = "none"  # the bus of a row that only names a step
GROUPS = ("bus", "area", "zone")
COST_COLUMNS = ("cost_scale", "cost_per_mwh")
OFFER_COLUMNS = ("up_per_mwh", "down_per_mwh", "when")
TIMINGS = {"preventive": PREVENTIVE, "curative": CURATIVE, "both": PREVENTIVE + CURATIVE}


@dataclass(frozen=True)
class Kind:
    name: str  # of the flag, and of a bundle's file
    noun: str  # what a row is about
    keys: Mapping[str, str]  # the columns that may say which one, best first, and what each holds
    columns: tuple[str, ...]


def _keys(by: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), by)


LOADS = Kind(
    "loads",
    "bus",
    _keys("bus", "bus bus_i bus_id bus_number bus_no node node_id bus_name")
    | {"area": "area", "zone": "zone"},
    (*LOAD_COLUMNS, "scale"),
)
GENERATORS = Kind(
    "generators",
    "generator",
    _keys("generator", "generator gen generator_id gen_id gen_uid")
    | _keys("name", "generator_name gen_name name")
    | _keys("generator", "unit unit_id")
    | {"row": "row"},
    GENERATOR_COLUMNS,
)
BRANCHES = Kind(
    "branches",
    "branch",
    _keys("branch", "branch branch_id line line_id uid") | _keys("name", "branch_name name") | {"row": "row"},
    BRANCH_COLUMNS,
)
KINDS = (LOADS, GENERATORS, BRANCHES)

# Each column's stems. One whose name ends in a unit of power may have another such unit, or none.
_STEMS = {
    "pd_mw": "pd p load demand pload p_load load_p active_power p_set",
    "qd_mvar": "qd q qload q_load load_q reactive_power q_set",
    "scale": "scale factor scaling multiplier load_scale",
    "status": "status in_service gen_status br_status",
    "pmin_mw": "pmin p_min min_p",
    "pmax_mw": "pmax p_max max_p",
    "qmin_mvar": "qmin q_min min_q",
    "qmax_mvar": "qmax q_max max_q",
    "p_mw": "p pg",
    "v_pu": "v_pu vg",
    "cost_scale": "cost_scale cost_factor",
    "cost_per_mwh": "cost_per_mwh cost_mwh marginal_cost",
    "ramp_mw": "ramp ramp_limit",
    "rate_mva": "rate rate_a ratea rating",
}
# Within these, no product of a step's numbers overflows.
_LARGEST, _LARGEST_FACTOR = 1e15, 1e6
_HIGHEST_PU = 2  # More than this is a voltage in kV or in percent.
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_STATES = dict.fromkeys(("true", "on", "yes", "y", "in", "wahr", "vrai", "verdadero"), 1.0)
_STATES |= dict.fromkeys(("false", "off", "no", "n", "out", "falsch", "faux", "falso"), 0.0)
_UNLIMITED = {"pmax_mw": 1, "qmax_mvar": 1, "rate_mva": 1, "ramp_mw": 1, "pmin_mw": -1, "qmin_mvar": -1}


def _spellings(column: str) -> dict[str, float]:
    stems = _STEMS.get(column, column).split()
    unit = column.rpartition("_m")[2]
    if unit not in ("w", "var", "va"):
        return dict.fromkeys(stems, 1.0)
    units = {f"{gap}{prefix}{unit}": size for prefix, size in _PREFIXES.items() for gap in ("_", "")}
    return {stem + end: size for stem in stems for end, size in (units | {"": 1.0}).items()}


_MEANINGS = {
    kind.name: {name: (column, size) for column in kind.columns for name, size in _spellings(column).items()}
    for kind in KINDS
}


def meaning(kind: Kind, name: str) -> tuple[str, float] | None:
    """Return the column that a name stands for, and the size of its unit."""
    return _MEANINGS[kind.name].get(name)


def wording(column: str, cell: str) -> float | tuple[str, float]:
    """Return what a column takes beside bare numbers: on and off, inf, a percentage, a sign of currency."""
    word = cell.casefold()
    if column == "status" and word in _STATES:
        return _STATES[word]
    if column == "when":
        return float(TIMINGS.get(word, 0))
    if column in _UNLIMITED and word.lstrip("+-") in ("inf", "infinity"):
        return float(word[0] + "inf" if word[0] in "+-" else "inf")
    if column.endswith("scale") and cell.endswith("%"):
        return cell[:-1].rstrip(), 0.01
    if column.endswith("_per_mwh"):
        return re.sub(r"\s*[$€£¥]\s*", "", cell, count=1), 1.0
    return cell, 1.0


def out_of_range(column: str, values: Floats) -> tuple[Bools, str]:
    """Return the values that a column cannot have, and why. NaN is an empty cell."""
    if column == "status":
        return (values != 0) & (values != 1) & ~np.isnan(values), "is neither 1 (on) nor 0 (off)"
    if column == "when":
        return ~np.isin(values, list(TIMINGS.values())) & ~np.isnan(
            values
        ), "is not preventive, curative or both"
    if column == "v_pu":
        return (values <= 0) | (values > _HIGHEST_PU), f"must be above 0 and at most {_HIGHEST_PU} p.u."
    if column in ("rate_mva", "ramp_mw", "cost_scale", "scale") and (values < 0).any():
        return values < 0, "is negative"
    largest = _LARGEST_FACTOR if column == "scale" else _LARGEST
    return (np.abs(values) > largest) & (np.sign(values) != _UNLIMITED.get(column, 0)), "is out of range"


def in_our_units(values: Floats, size: float) -> Floats:
    """Return values in MW, MVAr or MVA. One that is beyond any grid's is infinite, as 1e30 is for a limit."""
    with np.errstate(over="ignore"):
        values = values * size if size >= 1 else values / round(1 / size)
    return np.where(np.abs(values) > _LARGEST, np.copysign(np.inf, values), values)
