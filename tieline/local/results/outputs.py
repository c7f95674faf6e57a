"""A run's folder gets its results as result.json, the CSV tables and the solved case."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.coordinator.series.table import Series, StepRow, step_columns
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.operators.solved import write_solved_models
from tieline.formats.sheets.csvfile import csv_text, write_csv
from tieline.local.results.outfolder import clear_results
from tieline.models.grid.cases.case import Case
from tieline.models.grid.tables import Grid
from tieline.result import OPTIONAL_TABLES, TABLES, Result

Columns = dict[str, list[Any]]


def write_result(root: Path, result: Result, case: Case, grid: Grid) -> None:
    """`grid` has the conditions that were solved."""
    clear_results(root)
    write_atomically(root / "result.json", result.to_json() + "\n")
    tables = _tables_to_write(result, *["actions"] * bool(len(grid.controls)))
    for name, columns in tables.items():
        write_csv(root / f"{name}.csv", columns)
    if result.converged:
        running = np.isin(grid.generators.row, tables["generators"]["row"])  # without those that tripped
        grid = replace(grid, generators=replace(grid.generators, status=running))
        write_solved_models(root, case, grid, tables, result.voltages)


def _tables_to_write(result: Result, *even_if_empty: str) -> dict[str, Columns]:
    """Tables carry no status, so only a solution gets them. Violations cannot pass for a solution."""
    if result.converged:
        asked = {"actions": result.goal in ("actions", "margin"), "violations": result.secure is not None}
        return tables_of(result, *even_if_empty, *(name for name in asked if asked[name]))
    if result.status == "infeasible" and result.violations:
        return {"violations": tables_of(result)["violations"]}
    return {}


@contextmanager
def series_writer(
    root: Path | None, series: Series, hours: Sequence[float]
) -> Iterator[Callable[[Result], None]]:
    """Take each step's result in turn. However the series ends, the folder is left with whole steps."""
    if root is None:
        yield lambda _: None
        return
    begun: dict[Path, int] = {}  # the tables that hold a part of a step, with their sizes before it

    def write(result: Result) -> None:
        step = step_of(series.times[len(series.steps)], result, hours[len(series.steps)])
        for name, columns in _rows_over_time(step, result).items():
            path = root / f"{name}.csv"
            begun[path] = path.stat().st_size if path.exists() else 0
            _append(path, csv_text(columns, header=not begun[path]))
        begun.clear()
        series.add(step, result.warnings)

    clear_results(root)
    try:
        yield write
    finally:
        for path, size in begun.items():
            with suppress(OSError):
                os.truncate(path, size) if size else path.unlink()
        if series.steps:
            series.write(root)


def _rows_over_time(step: StepRow, result: Result) -> dict[str, Columns]:
    tables = _tables_to_write(result)
    if result.converged:
        tables["exports"] = {
            title: [getattr(region, name) for region in result.regions]
            for title, name in (("region", "name"), ("objective", "objective"), ("export_mw", "export_mw"))
        }
    for name, columns in tables.items():
        tables[name] = {"time": [step.time] * len(next(iter(columns.values())))} | columns
    return tables | {"steps": step_columns([step])}


def _append(path: Path, text: str) -> None:
    try:
        with path.open("ab") as file:
            file.write(text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error


def tables_of(result: Result, *even_if_empty: str) -> dict[str, Columns]:
    return {
        name: {
            column.name: [getattr(row, column.name) for row in getattr(result, name)]
            for column in fields(row_type)
        }
        for name, row_type in TABLES.items()
        if name not in OPTIONAL_TABLES or name in even_if_empty or getattr(result, name)
    }


def without_tables(result: Result) -> Result:
    emptied: dict[str, Any] = {name: [] for name in TABLES}
    return replace(result, **emptied)


def step_of(time: str, result: Result, hours: float) -> StepRow:
    return StepRow.of(time, replace(without_tables(result), history=[]).to_dict(), hours)
