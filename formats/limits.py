"""A region's bundle lists every interface and zone of reserve, with its own branches and units alone."""

from dataclasses import replace
from pathlib import Path

from tieline.formats.sheets.interfaces import INTERFACES_FILE, read_interfaces, write_interfaces
from tieline.formats.sheets.reserves import RESERVES_FILE, read_reserves, write_reserves
from tieline.models.grid.cases.case import Case
from tieline.models.grid.tables import Grid

LIMITS_FILES = (INTERFACES_FILE, RESERVES_FILE)


def write_limits(folder: Path, grid: Grid) -> None:
    write_interfaces(folder, grid)
    write_reserves(folder, grid)


def with_own_limits(folder: Path, case: Case, grid: Grid) -> Grid:
    if (path := folder / INTERFACES_FILE).exists():
        grid = replace(grid, interfaces=read_interfaces(path, case, grid, None))
    if (path := folder / RESERVES_FILE).exists():
        grid = replace(grid, reserves=read_reserves(path, case, grid, own=True))
    return grid
