"""The results in a run's folder: result.json, the CSV tables and the solved case."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from tieline.coordinator.series import Series
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.matpower.export import write_solved
from tieline.formats.sheets.csvfile import csv_text, write_csv
from tieline.local.outfolder import clear_results
from tieline.models.grid.case import Case
from tieline.models.grid.tables import Grid
from tieline.result import TABLES, Result


def write_result(root: Path, result: Result, case: Case, grid: Grid) -> None:
    """Tables carry no status, so only a solution gets them. `grid` has the loads that were solved."""
    clear_results(root)
    write_atomically(root / "result.json", result.to_json() + "\n")
    if result.converged and result.objective is not None:
        tables = _columns(result)
        for name, columns in tables.items():
            write_csv(root / f"{name}.csv", columns)
        write_solved(root / "solved.m", case, grid, **tables, objective=result.objective)


@contextmanager
def series_writer(root: Path | None, times: tuple[str, ...]) -> Iterator[Callable[[Result], None]]:
    """Takes each step's result in turn. What was solved is kept, however the series ends."""
    if root is None:
        yield lambda _: None
        return
    series = Series(times)

    def write(result: Result) -> None:
        step = series.add(result.to_dict())
        if result.converged:
            for name, columns in _columns(result).items():
                _append(root / f"{name}.csv", {"time": [step.time] * len(getattr(result, name))} | columns)

    clear_results(root)
    try:
        yield write
    finally:
        if series.steps:
            series.write(root)


def _append(path: Path, columns: dict[str, list[Any]]) -> None:
    try:
        with path.open("ab") as file:
            file.write(csv_text(columns, header=file.tell() == 0).encode())
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error


def _columns(result: Result) -> dict[str, dict[str, list[Any]]]:
    return {
        name: {
            column.name: [getattr(row, column.name) for row in getattr(result, name)]
            for column in fields(row_type)
        }
        for name, row_type in TABLES.items()
    }
