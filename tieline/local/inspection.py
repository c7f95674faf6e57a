"""What can be said of a scenario's input without solving it."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tieline.arrays import Bools
from tieline.errors import InputError
from tieline.formats.sheets.loads import read_loads
from tieline.formats.sources import load_case
from tieline.local.division import choose_regions
from tieline.local.shortfall import shortfall_message
from tieline.models.grid.convert import examine
from tieline.models.grid.partition import Partition, partition
from tieline.models.grid.slices import slice_grid
from tieline.models.grid.tables import Grid
from tieline.models.grid.ties import ties_of
from tieline.models.grid.topology import islands
from tieline.scenarios.schema import Scenario


@dataclass(frozen=True)
class Size:
    table: str
    rows: int
    in_service: int | None  # unknown while the case has faults


@dataclass(frozen=True)
class Part:
    """An island, named for its first bus, or a region."""

    name: str
    buses: int
    generators: int
    load_mw: float
    load_mvar: float
    capacity_mw: float | None  # None if it has no limit


@dataclass(frozen=True)
class Border:
    regions: tuple[str, str]
    ties: list[str]


@dataclass
class Inspection:
    format: int = field(default=1, init=False)
    case: str
    base_mva: float
    sizes: list[Size]
    faults: list[str]
    warnings: list[str]
    islands: list[Part] = field(default_factory=list)
    regions: list[Part] = field(default_factory=list)
    borders: list[Border] = field(default_factory=list)
    steps: int | None = None  # of a load series


def inspect_scenario(scenario: Scenario) -> Inspection:
    """Raises only if the case cannot be read at all. Every other fault is listed."""
    case = load_case(scenario.case)
    examined = examine(case, scenario.objective)
    grid = examined.grid
    rows = {"buses": case.bus, "generators": case.gen, "branches": case.branch, "dclines": case.dcline}
    sizes = [
        Size(name, len(table), len(getattr(grid, name)) if grid else None) for name, table in rows.items()
    ]
    found = Inspection(case.source, case.base_mva, sizes, list(examined.faults), list(examined.warnings))
    if scenario.loads:
        grid = _with_loads(found, scenario.loads, grid)
    if grid is None:
        return found
    grid = grid.with_loads(grid.buses.pd * scenario.scale, grid.buses.qd * scenario.scale)
    island = islands(grid)
    members = (island == label for label in range(island.max() + 1))
    found.islands = [_part(str(grid.buses.number[kept][0]), grid, kept) for kept in members]
    try:
        regions = choose_regions(scenario, grid)
    except InputError as error:
        found.faults += error.faults
        regions = partition(grid, 1)
    else:
        found.regions = [_part(name, grid, regions.of_bus == at) for at, name in enumerate(regions.names)]
        found.borders = _borders(grid, regions)
    if shortfall := shortfall_message(grid, regions, scenario.formulation):
        found.warnings.append(shortfall)
    return found


def _with_loads(found: Inspection, path: Path, grid: Grid | None) -> Grid | None:
    """A series is checked and counted, and the grid keeps the case's own loads."""
    try:
        loads = read_loads(path)
        found.steps = len(loads.times) if loads.times else None
        if grid:
            loads.check(grid)
            return grid if loads.times else loads.apply(grid)
    except InputError as error:
        found.faults += error.faults
    return grid


def _part(name: str, grid: Grid, kept: Bools) -> Part:
    units = np.isin(grid.generators.bus, grid.buses.number[kept])
    capacity = float(grid.generators.pmax[units].sum() * grid.base_mva)
    return Part(
        name=name,
        buses=int(kept.sum()),
        generators=int(units.sum()),
        load_mw=float(grid.buses.pd[kept].sum() * grid.base_mva),
        load_mvar=float(grid.buses.qd[kept].sum() * grid.base_mva),
        capacity_mw=capacity if np.isfinite(capacity) else None,
    )


def _borders(grid: Grid, regions: Partition) -> list[Border]:
    position = {name: at for at, name in enumerate(regions.names)}
    ties: dict[tuple[int, int], list[str]] = defaultdict(list)
    for at, region in enumerate(slice_grid(grid, regions)):
        for tie in ties_of(region):
            if at < position[tie.neighbour]:
                ties[at, position[tie.neighbour]].append(tie.name)
    return [
        Border((regions.names[one], regions.names[other]), ties[one, other]) for one, other in sorted(ties)
    ]
