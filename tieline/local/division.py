"""A scenario's input, read and checked: the whole grid, its regions, its loads and its start."""

from dataclasses import dataclass
from pathlib import Path

from tieline.errors import InputError
from tieline.formats.sheets.loads import Loads, read_loads
from tieline.formats.sheets.regions_file import read_regions
from tieline.formats.sources import load_case
from tieline.local.start import StartFolder, read_start, stored_partition
from tieline.models.grid.case import Case
from tieline.models.grid.convert import to_grid
from tieline.models.grid.partition import Partition, partition
from tieline.models.grid.tables import Grid
from tieline.scenarios.schema import Scenario


@dataclass(frozen=True)
class Division:
    scenario: Scenario
    case: Case
    grid: Grid
    partition: Partition
    loads: Loads | None
    start: StartFolder | None

    @property
    def times(self) -> tuple[str, ...] | None:
        return self.loads.times if self.loads else None


def divide(scenario: Scenario, case: Case | None = None) -> Division:
    """`case` stands in for the scenario's, for a grid that is in memory."""
    case = load_case(scenario.case) if case is None else case
    grid = to_grid(case, scenario.objective)
    regions = choose_regions(scenario, grid)
    loads = read_loads(scenario.loads) if scenario.loads else None
    if loads:
        loads.check(grid)
    start = read_start(scenario.start, grid, regions) if isinstance(scenario.start, Path) else None
    return Division(scenario, case, grid, regions, loads, start)


def choose_regions(scenario: Scenario, grid: Grid) -> Partition:
    if scenario.method.name == "central":
        return partition(grid, 1)
    if isinstance(scenario.regions, Path):
        if not (scenario.regions.suffix[1:].isalpha() or scenario.regions.exists()):
            raise InputError(f"regions: {scenario.regions.name!r} is not a count, areas, zones or a file")
        return read_regions(scenario.regions, grid)
    if scenario.regions is None and isinstance(scenario.start, Path):
        return stored_partition(scenario.start, grid)
    return partition(grid, scenario.regions, scenario.partition_seed)
