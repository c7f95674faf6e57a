"""The regions' parts of a solution are joined in the case's order, and checked on the undivided problem."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json

from tieline.arrays import Floats, Ints
from tieline.coordinator.solve.outcome import Outcome
from tieline.errors import TielineError
from tieline.formats.states_file import STATES_FILE, ByKey, StoredStates
from tieline.local.results.markets import market_tables, with_limit_names
from tieline.local.results.undivided import UndividedProblem
from tieline.models.grid.states import INTACT, StateKey, StateValues
from tieline.models.grid.tables import Grid, positions
from tieline.models.grid.topology import in_service
from tieline.result import TABLES, Result, ViolationRow

Parts = Mapping[str, dict[str, Any]]  # each region's solution.json

_DIVERGED = ViolationRow(None, None, None, "diverged", None, None, None, None)
_FLOWS = ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")
# The check reads these quantities from the tables that the user gets: by table, quantity and column.
_SHOWN: dict[str, dict[str, tuple[str, ...]]] = {
    "buses": {
        "vm": ("vm_pu",),
        "va": ("va_deg",),
        "imbalance": ("imbalance_mw", "imbalance_mvar"),
        "prices": ("price_per_mwh", "price_per_mvarh"),
    },
    "generators": {"pg": ("pg_mw",), "qg": ("qg_mvar",), "reserve": ("reserve_mw",)},
    "branches": {"branches": _FLOWS},
    "dclines": {"dclines": _FLOWS},
    "storage": {"energy": ("energy_mwh",)},
}


def stitched(
    results: Sequence[Result], outcome: Outcome, problem: UndividedProblem, bundles: Mapping[str, Path]
) -> list[Result]:
    """Give the coordinator's results the regions' tables. They stay `converged` only if the check agrees."""
    converged, settings = outcome.status == "converged", problem.job.settings
    if not (converged or outcome.optimised):
        return [replace(result, violation=None, violations=[_DIVERGED]) for result in results]
    joined = []
    for step, (result, own) in enumerate(zip(results, outcome.steps, strict=True)):
        parts = _read_parts(bundles, problem.job.number, problem.steps[step] if len(results) > 1 else None)
        if absent := [region for region, part in parts.items() if not part]:
            return _failed(results, f"region {absent[0]} left no solution")
        rows = zip(own.contingencies, result.contingencies, strict=True)
        named = [replace(row, contingency=problem.outages[seen.number].name) for seen, row in rows]
        tables: dict[str, Any] = {
            name: _by_state(parts, name, problem) for name in ("actions", "violations", "loadings")
        }
        problem = problem.with_solution(tables["actions"], outcome.voltages) if not step else problem
        tables |= _tables(parts, in_service(problem.intact.states[step].grid)) | market_tables(parts)
        trips = problem.trips(step, (seen.number for seen in own.contingencies if seen.splits_island))
        message = problem.with_names(with_limit_names(result.message, problem.division.grid))
        result = replace(result, message=message, **tables)
        joined.append(replace(result, contingencies=named, warnings=[*result.warnings, *trips]))
    try:
        solved, screened = stitched_states(problem, bundles)
        if converged:
            lost = {row.contingency for row in joined[0].violations if row.kind == "diverged"}
            diverged = {(0, k) for k, outage in enumerate(problem.outages) if outage.name in lost}
            problem.require_every_outage(
                solved.keys() | screened.keys() | (diverged if settings.assess else set())
            )
    except TielineError as error:
        return _failed(joined, str(error))
    solved |= {
        (step, INTACT): as_shown(solved[step, INTACT], result, problem) for step, result in enumerate(joined)
    }
    if outcome.optimised:
        worst, share = problem.check(solved, screened if converged else {}, outcome.history[-1].objective)
        joined = [replace(result, violation=_number(worst), optimality=_number(share)) for result in joined]
    else:
        worst, share = problem.check_schedule({**solved, **screened}, limits=bool(outcome.secure)), 0.0
        joined = [replace(result, violation=_number(worst)) for result in joined]
    if not worst <= settings.tol:
        return _failed(
            joined, f"the regions agreed, but their solution violates the undivided grid by {worst:.2e}"
        )
    if not share <= settings.tol:
        return _failed(
            joined, f"the regions agreed, but their solution is optimal only to {share:.2e} of its cost"
        )
    return joined


def stitched_states(problem: UndividedProblem, bundles: Mapping[str, Path]) -> tuple[ByKey, ByKey]:
    """Return the whole grid's values in the states that were solved, and in those that screening found."""
    groups: tuple[dict[StateKey, dict[str, Floats]], ...] = ({}, {})
    for at, (region, folder) in enumerate(bundles.items()):
        stored = StoredStates.read(folder / STATES_FILE)
        same = not at or [stored.solved.keys(), stored.screened.keys()] == [group.keys() for group in groups]
        if stored.solve != problem.job.number or not same:
            raise TielineError(f"region {region} left no solution of all the states")
        places = {name: positions(problem.elements[name].keys, keys) for name, keys in stored.keys.items()}
        for group, own in zip(groups, (stored.solved, stored.screened), strict=True):
            for key, values in own.items():
                whole = group.setdefault(key, {})
                for name, column in values.items():
                    place, count = places[stored.over[name]], len(problem.elements[stored.over[name]].keys)
                    if name not in whole:
                        whole[name] = np.full((*column.shape[:-1], count), np.nan)
                    whole[name][..., place[place >= 0]] = column[..., place >= 0]
    return dict(groups[0]), dict(groups[1])


def as_shown(values: StateValues, result: Result, problem: UndividedProblem) -> dict[str, Floats]:
    """Return an intact state's values as the result's tables have them, so that those are what is checked."""
    shown, base = dict(values), problem.division.grid.base_mva
    per_unit = {"pu": 1.0, "deg": np.pi / 180, "per_mwh": base, "per_mvarh": base}
    for table, quantities in _SHOWN.items():
        if not (rows := getattr(result, table)):
            continue
        keys = np.array([row.bus if table == "buses" else row.row for row in rows])
        at = positions(problem.elements["stores" if table == "storage" else table].keys, keys)
        for name, columns in quantities.items():
            if name not in values:
                continue
            given = np.array([[getattr(row, column) for row in rows] for column in columns], dtype=np.float64)
            shown[name] = values[name].copy()
            shown[name][..., at] = given * per_unit.get(columns[0].partition("_")[2], 1 / base)
    return shown | {"prices": np.nan_to_num(shown["prices"])}  # a bus that is not energised has none


def _failed(results: Sequence[Result], message: str) -> list[Result]:
    """Withdraw the claim of those results that claim to have converged."""
    return [
        replace(result, status="failed", message=message, secure=None) if result.converged else result
        for result in results
    ]


def _number(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _read_parts(bundles: Mapping[str, Path], solve: int, step: int | None) -> Parts:
    """Read each region's part, which is empty unless it is of this solve. `step` names a step's own file."""
    name, parts = "solution.json" if step is None else f"solutions/{step}.json", {}
    for region, folder in bundles.items():
        part = from_json((folder / name).read_bytes()) if (folder / name).exists() else {}
        parts[region] = part if part.get("solve") == solve else {}
    return parts


def _tables(parts: Parts, grid: Grid) -> dict[str, Any]:
    """Return the rows of a grid in service, in its order."""
    units = grid.generators.row
    order = {"buses": grid.buses.number, "generators": units[units > 0], "storage": grid.stores.row}
    order |= {"branches": grid.branches.row, "dclines": grid.dclines.row}
    return {name: _rows(parts, name, keys) for name, keys in order.items()}


def _by_state(parts: Parts, table: str, problem: UndividedProblem) -> list[Any]:
    """Return the rows of the intact grid, and then those of each contingency, which gets its name here."""
    found: list[tuple[int, Any]] = []
    for region, part in parts.items():
        for cells in zip(*part.get(table, {}).values(), strict=True):
            row: dict[str, Any] = dict(zip(part[table], cells, strict=True), region=region)
            if (number := row.pop("number")) is not None:
                row["contingency"] = problem.outages[number].name
            found.append((INTACT if number is None else number, TABLES[table](**row)))
    if table == "violations":  # Several regions may each find that a load flow has diverged.
        found = list(
            {(n, row.kind == "diverged" or k): (n, row) for k, (n, row) in enumerate(found, 2)}.values()
        )
    return [row for _, row in sorted(found, key=lambda pair: pair[0])]


def _rows(parts: Parts, table: str, keys: Ints) -> list[Any]:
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
