"""An inspection says what can be said of a scenario's input without solving it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Bools
from tieline.errors import InputError
from tieline.formats.matpower.mfile import read_m
from tieline.formats.sheets.conditions import FILE_NAMES, check_syntax
from tieline.formats.sheets.contingencies import read_own_outages
from tieline.formats.sheets.storage import with_own_energies
from tieline.formats.slices import GRID_FILE
from tieline.formats.sources import load_case
from tieline.local.inputs.conditions import KINDS, conditions_of, sources
from tieline.local.inputs.controls import controlled
from tieline.local.inputs.division import choose_regions, noted_warnings
from tieline.local.inputs.limits import limited
from tieline.local.inputs.linking import as_modelled, read_linking, with_step_length
from tieline.local.inputs.operation import NO_CRAC, OperatorsJob, with_schedule
from tieline.local.inputs.operators import open_to_bids, require_bids
from tieline.local.inputs.shortfall import shortfall_message
from tieline.models.grid.cases.case import Case, SavedBalance
from tieline.models.grid.cases.convert import examine
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.regions.partition import Partition, partition
from tieline.models.grid.regions.slices import slice_grid
from tieline.models.grid.regions.ties import ties_of
from tieline.models.grid.storage import read_stores
from tieline.models.grid.tables import Grid
from tieline.models.grid.topology import in_service, islands
from tieline.scenarios.bundle import REGION_FILE, read_region_bundle
from tieline.scenarios.catalog import override
from tieline.scenarios.schema import Scenario


@dataclass(frozen=True)
class Size:
    table: str
    rows: int
    in_service: int | None  # unknown while the case has faults


@dataclass(frozen=True)
class Part:
    """This is an island, named for its first bus, or a region."""

    name: str
    buses: int
    generators: int
    load_mw: float
    load_mvar: float
    capacity_mw: float | None  # None if it has no limit


@dataclass(frozen=True)
class SharedBorder:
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
    borders: list[SharedBorder] = field(default_factory=list)
    steps: int | None = None  # of a series
    stores: int = 0  # that a horizon models
    contingencies: int = 0  # that are listed
    controls: int = 0
    actions: int = 0  # of a CRAC, and the switches of a controls file
    monitored_flows: int = 0
    saved_state: SavedBalance | None = None


def inspect_scenario(scenario: Scenario) -> Inspection:
    """Inspect a scenario, and raise only if the case cannot be read at all. Every other fault is listed."""
    given = load_case(scenario.case)
    if given.models and "objective" not in scenario.model_fields_set and not scenario.generators:
        # No operator's model has costs, so that is no fault of this one.
        note = f"{given.source}: it has no costs; solve it with --objective or --generators"
        given, scenario = replace(given, notes=(*given.notes, note)), override(scenario, objective="losses")
    early, job = _sized(given, None, (), ()), OperatorsJob(scenario, given, None)
    with _listed_in(early):
        job = OperatorsJob.of(scenario, given)
    scenario, case = job.scenario, open_to_bids(job.case, job.scenario)
    examined = examine(as_modelled(case, scenario), scenario.objective)
    found = _sized(
        case, examined.grid, [*early.faults, *examined.faults], [*early.warnings, *examined.warnings]
    )
    if examined.grid is None:
        with _listed_in(found):
            check_syntax(**sources(scenario))
        return found
    conditions, regions, crac, whole = Conditions(), None, NO_CRAC, examined.grid
    with _listed_in(found):
        crac = job.crac(whole)
    with _listed_in(found):
        conditions = conditions_of(scenario, case, examined.grid)
        require_bids(job.case, scenario, examined.grid, conditions)
    with _listed_in(found):
        timed = with_step_length(scenario, case, conditions)
        linking = read_linking(timed, case, whole, conditions, crac.outages)
        found.stores, found.contingencies = len(linking.stores), len(linking.outages)
    with _listed_in(found):
        _count_remedies(found, whole := controlled(whole, case, scenario, crac))
    with _listed_in(found):
        limited(examined.grid, case, scenario, choose_regions)
    grid = _as_it_stands(found, examined.grid, conditions, scenario.scale)
    island = islands(grid)
    members = (island == label for label in range(island.max() + 1))
    found.islands = [_part(str(grid.buses.number[kept][0]), grid, kept) for kept in members]
    with _listed_in(found):
        regions = choose_regions(scenario, case, examined.grid)
        found.regions = [_part(name, grid, regions.of_bus == at) for at, name in enumerate(regions.names)]
        found.borders = _borders(grid, regions)
        slice_grid(with_schedule(whole, case, scenario, regions, conditions), regions)  # for their faults
    found.faults = list(dict.fromkeys(found.faults))
    certain = not (found.steps or found.stores or scenario.imbalance_price)
    if certain and (
        shortfall := shortfall_message(grid, regions or partition(grid, 1), scenario.formulation)
    ):
        found.warnings.append(shortfall)
    return found


def bundle_at(source: str) -> Path | None:
    """Return the region's bundle that `source` is, or whose keys or grid it is."""
    path = Path(source)
    folder = path.parent if path.name in (REGION_FILE, GRID_FILE) and path.is_file() else path
    return folder if (folder / REGION_FILE).is_file() else None


def inspect_bundle(folder: Path, flags: Mapping[str, Any]) -> Inspection:
    """Inspect a bundle with its own conditions, or with those that the flags give in their place."""
    if foreign := [
        flag for flag in ("regions", "partition_seed", "objective", "crac") if flags.get(flag) is not None
    ]:
        raise InputError(
            f"{folder}: a bundle is one region, so --{foreign[0].replace('_', '-')} does not apply"
        )
    with noted_warnings(repeat=False) as noted:
        bundle, case = read_region_bundle(folder), read_m(folder / GRID_FILE)
    region, conditions = bundle.region, Conditions()
    found = _sized(case, region.grid, (), noted)
    own = {
        kind: folder / name for kind, name in zip(KINDS, FILE_NAMES, strict=True) if (folder / name).exists()
    }
    scenario = override(Scenario(case=case.source, objective=bundle.objective), **flags)
    if not scenario.has_conditions:
        scenario = override(scenario, **own)
    with _listed_in(found):
        conditions = conditions_of(scenario, case, region.grid, own=True)
    with _listed_in(found):
        found.stores = len(with_own_energies(folder, read_stores(case, region.grid), region.grid))
    with _listed_in(found):
        found.contingencies = len(read_own_outages(folder, case, region.grid))
    with _listed_in(found):
        _count_remedies(
            found, region.grid if scenario.controls is None else controlled(region.grid, case, scenario)
        )
    with _listed_in(found):
        limited(region.grid, case, scenario, None)
    grid = _as_it_stands(found, region.grid, conditions, scenario.scale)
    found.regions = [_part(region.name, grid, np.ones(len(grid.buses), dtype=bool))]
    ties: dict[str, list[str]] = defaultdict(list)
    for tie in ties_of(region):
        ties[tie.neighbour].append(tie.name)
    found.borders = [SharedBorder((region.name, neighbour), names) for neighbour, names in ties.items()]
    return found


def _count_remedies(found: Inspection, grid: Grid) -> None:
    """An action or a flow counts once, even if it has a part for each instant or each side."""
    remedies = grid.remedies
    actions = {own.name for own in remedies.network_actions} | {own.name for own in remedies.range_actions}
    found.controls, found.actions = len(grid.controls), len(actions)
    found.monitored_flows = len({flow.name for flow in remedies.monitored or ()})


def _sized(case: Case, grid: Grid | None, faults: Sequence[str], warnings: Sequence[str]) -> Inspection:
    rows = {"buses": case.bus, "generators": case.gen, "branches": case.branch, "dclines": case.dcline}
    on = grid and in_service(grid)
    sizes = [Size(name, len(table), len(getattr(on, name)) if on else None) for name, table in rows.items()]
    return Inspection(
        case.source, case.base_mva, sizes, list(faults), list(warnings), saved_state=case.balance
    )


@contextmanager
def _listed_in(found: Inspection) -> Iterator[None]:
    with noted_warnings(repeat=False) as noted:
        try:
            yield
        except InputError as error:
            found.faults += error.faults
    found.warnings += noted


def _as_it_stands(found: Inspection, grid: Grid, conditions: Conditions, scale: float) -> Grid:
    """Return what is in service. A series is counted, and the grid keeps the case's own conditions."""
    if conditions.times:
        found.steps, conditions = len(conditions.times), Conditions()
    return in_service(conditions.apply(grid, None, scale))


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


def _borders(grid: Grid, regions: Partition) -> list[SharedBorder]:
    position = {name: at for at, name in enumerate(regions.names)}
    ties: dict[tuple[int, int], list[str]] = defaultdict(list)
    for at, region in enumerate(slice_grid(grid, regions)):
        for tie in ties_of(region):
            if at < position[tie.neighbour]:
                ties[at, position[tie.neighbour]].append(tie.name)
    return [
        SharedBorder((regions.names[one], regions.names[other]), ties[one, other])
        for one, other in sorted(ties)
    ]
