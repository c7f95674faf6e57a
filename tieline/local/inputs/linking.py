"""A scenario's steps and states are bound together by their lengths, its stores and its outages."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.coordinator.security.contingencies import check_outages, label
from tieline.coordinator.series.chain import check_horizon
from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.contingencies import LONGEST_NAME, read_outages, write_outages
from tieline.formats.sheets.durations import step_hours, tell_their_lengths
from tieline.formats.sheets.storage import with_energies, write_energies
from tieline.formats.text import quoted
from tieline.local.inputs.controls import without_notes_on_held
from tieline.local.inputs.limits import without_used_limits
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.columns import Gen
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.outages import TABLES, Outage, by_region, emergency_ratings, own_outages
from tieline.models.grid.regions.region import Region
from tieline.models.grid.storage import read_stores, without_storage
from tieline.models.grid.tables import Grid, Stores
from tieline.scenarios.schema import Scenario

RAMPS = (Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30)


@dataclass(frozen=True)
class LinkingInputs:
    hours: tuple[float, ...]  # of each step, or of the one solve
    stores: Stores
    outages: tuple[Outage, ...]  # that are listed


def as_modelled(case: Case, scenario: Scenario) -> Case:
    """Return the case so that it warns of storage and of held devices only where that is true."""
    case = without_used_limits(without_notes_on_held(case, scenario), scenario)
    return case if scenario.horizon is None else without_storage(case)


def with_step_length(scenario: Scenario, case: Case, conditions: Conditions) -> Scenario:
    """Let steps whose labels give them no length last for PowerModels' `time_elapsed`, in hours."""
    given, times = case.extras.get("time_elapsed"), conditions.times or ()
    if given is None or scenario.step_minutes or not (times or scenario.horizon) or tell_their_lengths(times):
        return scenario
    if not (isinstance(given, np.ndarray) and given.size == 1 and 0 < given.item() < 1e6):
        raise InputError(f"{case.source}: time_elapsed must be one number of hours above 0")
    if (minutes := 60 * float(given.item())) == 60:
        return scenario
    text = f"{case.source}: each step lasts {minutes:g} minutes, as its time_elapsed says"
    warnings.warn(f"{text}; --step-minutes gives another length", TielineWarning, stacklevel=2)
    return scenario.model_copy(update={"step_minutes": minutes})


def read_linking(
    scenario: Scenario, case: Case, grid: Grid, conditions: Conditions, of_crac: Sequence[Outage] = ()
) -> LinkingInputs:
    """Read these inputs, and warn of what would bind one step to the next and does not."""
    times, horizon = conditions.times or ("",), scenario.horizon
    check_horizon(horizon, len(times))
    if horizon and scenario.scheduler:
        raise InputError("scheduler: with a horizon each step needs the one before, so they cannot be spread")
    stores = read_stores(case, grid) if horizon else Stores.none()
    for table in scenario.storage:
        stores = with_energies(table, stores, grid)
    outages = _listed_outages(scenario, case, grid, of_crac)
    count = sum(_has_any(grid, outage) for outage in outages) + scenario.every_branch_fails * len(
        grid.branches
    )
    check_outages(count * (len(times) if horizon == "all" else min(len(times), horizon or 1)))
    if scenario.contingencies is not None:
        emergency_ratings(case, grid)  # for its faults
    notes = _unheld(scenario, case, conditions) if conditions.times or horizon else []
    if absent := [quoted(outage.name) for outage in outages if not (outage.joint or _has_any(grid, outage))]:
        notes.append(f"contingencies: all that {listing(absent)} would take out is out already")
    for note in notes:
        warnings.warn(note, TielineWarning, stacklevel=2)
    return LinkingInputs(
        step_hours(times, scenario.step_minutes, horizon is not None), stores, tuple(outages)
    )


def _listed_outages(scenario: Scenario, case: Case, grid: Grid, of_crac: Sequence[Outage]) -> list[Outage]:
    """Return the outages of the CRAC and all the tables. Only the rows of one table fail together."""
    found = {outage.name: outage for outage in of_crac}
    for number, table in enumerate(scenario.outage_tables, 1):
        renamed = []
        for outage in read_outages(table, case, grid, own=case.partners_to_come):
            own, copy = outage, number
            while found.setdefault(own.name, own) != own:
                own, copy = replace(outage, name=f"{outage.name[: LONGEST_NAME - 10]} ({copy})"), copy + 1
            renamed += [quoted(own.name)] * (own is not outage)
        if renamed:
            source = table if isinstance(table, Path) else f"contingencies table {number}"
            text = f"{source}: an earlier table has other outages of the same names, so these are called"
            warnings.warn(f"{text} {listing(renamed)}", TielineWarning, stacklevel=2)
    return list(found.values())


def _has_any(grid: Grid, outage: Outage) -> bool:
    return any(np.isin(getattr(outage, table), getattr(grid, table).row).any() for table in TABLES)


def _unheld(scenario: Scenario, case: Case, conditions: Conditions) -> list[str]:
    found, by_unit = list(case.series_notes), "ramp_mw" in conditions.generators.values
    alone = "without a horizon each step is solved by itself"
    limited = (case.gen[:, RAMPS] > 0) & np.isfinite(case.gen[:, RAMPS])
    if limited.any() and not (scenario.horizon and (by_unit or scenario.ramp is not None)):
        columns = listing(RAMPS[at].name for at in np.flatnonzero(limited.any(axis=0)))
        cause = "only --ramp and ramp_mw are read" if scenario.horizon else alone
        count = limited.any(axis=1).sum()
        found.append(
            f"{case.source}: {cause}, so the ramp limits ({columns}) "
            f"of {count} of its generators are not held"
        )
    if scenario.horizon is None and by_unit:
        found.append(f"generators: {alone}, so ramp_mw is not held")
    if scenario.horizon is None and (stores := case.beside_generators("gen_storage").any(axis=1)).any():
        names = listing(case.names("gen")[stores])
        found.append(f"{case.source}: {alone}, so the energy in storage is not held: {names}")
    return found


def share_linking(
    folders: Sequence[Path], regions: Sequence[Region], scenario: Scenario, linking: LinkingInputs
) -> None:
    """Give each region its own outages, and the energies of its own stores."""
    for folder, region, own in zip(folders, regions, by_region(linking.outages, regions), strict=True):
        if linking.outages:
            write_outages(folder, own)
        if scenario.storage:
            write_energies(folder, linking.stores, region.grid)


def numbered_outages(
    linking: LinkingInputs, regions: Sequence[Region], every_branch: bool
) -> dict[str, Outage]:
    """Return the whole outages by the coordinator's labels, in the order in which it numbers them."""
    whole, found = {outage.name: outage for outage in linking.outages}, {}
    for region, listed in zip(regions, by_region(linking.outages, regions), strict=True):
        for own, part in enumerate(own_outages(listed, region, every_branch)):
            found[label(region.name, own, part.joint)] = whole[part.name] if own < len(listed) else part
    return found
