"""The regions' parts of a solution, joined in the case file's order and checked on the undivided grid."""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import TielineError
from tieline.models.grid.tables import Grid
from tieline.models.opf.check import violation
from tieline.models.opf.solution import Solution
from tieline.result import TABLES, Result
from tieline.scenarios.schema import Settings

FLOWS = ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")


def stitched(
    result: Result, bundles: Mapping[str, Path], solve: int, grid: Grid, settings: Settings
) -> Result:
    """The coordinator's result with the regions' tables. It stays `converged` only if the check agrees."""
    parts = {region: _read_part(folder, solve) for region, folder in bundles.items()}
    if absent := [region for region, part in parts.items() if not part]:
        if result.converged:
            return replace(result, status="failed", message=f"region {absent[0]} left no solution")
        return result
    order = {
        "buses": grid.buses.number,
        "generators": grid.generators.row,
        "branches": grid.branches.row,
        "dclines": grid.dclines.row,
    }
    tables: dict[str, Any] = {name: _rows(parts, name, keys) for name, keys in order.items()}
    result = replace(result, **tables)
    worst = violation(grid, _solution(result, grid.base_mva), settings.formulation)
    result = replace(result, violation=worst if np.isfinite(worst) else None)
    if result.converged and not worst <= settings.tol:
        message = f"the regions agreed, but their solution violates the undivided grid by {worst:.2e}"
        return replace(result, status="failed", message=message)
    return result


def _read_part(folder: Path, solve: int) -> dict[str, Any]:
    """Empty unless the region got as far as a solution in this solve."""
    try:
        part: dict[str, Any] = json.loads((folder / "solution.json").read_bytes())
    except FileNotFoundError:
        return {}
    return part if part["solve"] == solve else {}


def _rows(parts: Mapping[str, dict[str, Any]], table: str, keys: Ints) -> list[Any]:
    row_type = TABLES[table]
    names = [column.name for column in fields(row_type)]
    found: dict[int, Any] = {}
    for region, part in parts.items():
        columns = part[table] | {"region": [region] * len(part[table][names[0]])}
        found |= {row[0]: row_type(*row) for row in zip(*(columns[name] for name in names), strict=True)}
    try:
        return [found[key] for key in keys.tolist()]
    except KeyError as missing:
        raise TielineError(f"no region's solution has {names[0]} {missing} of the {table}") from None


def _solution(result: Result, base_mva: float) -> Solution:
    def column(rows: list[Any], name: str) -> Floats:
        return np.array([getattr(row, name) for row in rows], dtype=np.float64)

    return Solution(
        vm=column(result.buses, "vm_pu"),
        va=np.radians(column(result.buses, "va_deg")),
        pg=column(result.generators, "pg_mw") / base_mva,
        qg=column(result.generators, "qg_mvar") / base_mva,
        branches=np.array([column(result.branches, name) for name in FLOWS]) / base_mva,
        dclines=np.array([column(result.dclines, name) for name in FLOWS]) / base_mva,
    )
