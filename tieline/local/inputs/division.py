"""A division is a scenario's input once it is checked: the grid, its regions, conditions and start."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tieline.coordinator.series.runner import horizon_digests, series_digest
from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.regions_file import read_regions
from tieline.formats.sources import load_case
from tieline.local.inputs.conditions import conditions_of
from tieline.local.inputs.controls import controlled
from tieline.local.inputs.limits import limited
from tieline.local.inputs.linking import LinkingInputs, as_modelled, read_linking, with_step_length
from tieline.local.inputs.operation import OperatorsJob, with_schedule
from tieline.local.inputs.operators import open_to_bids, regions_by_label, require_bids
from tieline.local.inputs.start import StartFolder, read_start, stored_partition
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.regions.partition import Partition, partition
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.slices import slice_grid
from tieline.models.grid.switching import without_idle_ties
from tieline.models.grid.tables import Grid, identifying_columns
from tieline.models.grid.topology import in_service
from tieline.scenarios.bundle import StartKind
from tieline.scenarios.schema import Scenario


@dataclass(frozen=True)
class Division:
    scenario: Scenario
    case: Case
    whole: Grid  # with every row of the case
    grid: Grid  # without the ties that are never closed
    partition: Partition
    conditions: Conditions
    linking: LinkingInputs
    start: StartFolder | None
    warnings: tuple[str, ...]  # all that reading the input gave

    @property
    def times(self) -> tuple[str, ...] | None:
        return self.conditions.times

    @property
    def start_kind(self) -> StartKind:
        return self.start.kind if self.start else "cold"

    @cached_property
    def regions(self) -> list[Region]:
        return slice_grid(self.grid, self.partition)

    @cached_property
    def series_digest(self) -> str:
        digest = hashlib.sha256(repr((self.partition.names, self.scenario.objective)).encode())
        for column in (self.partition.of_bus, *_columns(self.whole)):
            digest.update(repr(column.tolist()).encode())
        if self.scenario.linked:
            digest.update(
                repr((self.linking.outages, [c.tolist() for c in _columns(self.linking.stores)])).encode()
            )
        if operation := self._operation():
            digest.update(repr(operation).encode())
        return series_digest(self.scenario.settings(), self.start_kind, [digest.hexdigest()])

    def _operation(self) -> list[Any]:
        """Return the remedies, steps and schedule that are in use, of which older journals know nothing."""
        grid, found = self.whole, list[Any]()
        if grid.remedies or any(grid.controls.steps):
            found += [grid.remedies, grid.controls.steps.tolist(), grid.controls.first_position.tolist()]
        if self.scenario.from_schedule or self.scenario.uses_set_points:
            units, lines, links = grid.generators, grid.branches, grid.dclines
            schedule: tuple[Any, ...] = (units.p_set, units.q_set, units.v_set, units.regulated, units.given)
            schedule += (links.pf_set, links.qf_set, links.qt_set, lines.kv_from, lines.kv_to)
            found += [column.tolist() for column in schedule]
        return found

    def step_digests(self) -> list[str]:
        """Return a digest of all that each step's answer depends on, beside what `series_digest` covers.

        What cannot change an answer leaves no trace, and nor does a length of one hour, which is the default.
        """
        hours, scenario = self.linking.hours, self.scenario
        digests = [self.conditions.digest(step) for step in range(len(hours))]
        if scenario.horizon and not scenario.step_minutes:
            digests = [
                own + f" {length} h" * (length != 1) for own, length in zip(digests, hours, strict=True)
            ]
        if not np.isnan(self.linking.stores.final).all():  # every step keeps the final energy within reach
            digests[0] += f" of {sum(hours)} h"
        return horizon_digests(digests, scenario.horizon)


def _columns(table: Any) -> list[Any]:
    return [np.asarray(column) for column in identifying_columns(table, every_column=True)]


def divide(scenario: Scenario, case: Case | None = None, *, study: bool = False) -> Division:
    """`case` stands in for the scenario's, for a grid that is in memory."""
    with noted_warnings() as noted:
        job = OperatorsJob.of(scenario, load_case(scenario.case) if case is None else case)
        scenario, case = job.scenario, open_to_bids(job.case, job.scenario)
        whole = to_grid(as_modelled(case, scenario), scenario.objective)
        crac = job.crac(whole)
        whole = controlled(whole, case, scenario, crac, study)
        regions = choose_regions(scenario, case, whole)
        whole = limited(whole, case, scenario, choose_regions)
        conditions = conditions_of(scenario, case, whole)
        require_bids(job.case, scenario, whole, conditions)
        whole = with_schedule(whole, case, scenario, regions, conditions)
        grid = without_idle_ties(whole, regions, conditions)
        scenario = with_step_length(scenario, case, conditions)
        linking = read_linking(scenario, case, grid, conditions, crac.outages)
    start = read_start(scenario.start, grid, regions) if isinstance(scenario.start, Path) else None
    division = Division(scenario, case, whole, grid, regions, conditions, linking, start, tuple(noted))
    if grid.remedies.network_actions:
        _ = division.regions  # An action that spans regions is refused here, before anything is written.
    return division


@contextmanager
def noted_warnings(*, repeat: bool = True) -> Iterator[list[str]]:
    """Gather the texts of Tieline's warnings, whatever the filters say, and give them at the end."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, TielineWarning):
            noted.append(str(message))
        else:
            show(message, category, *place, **more)

    try:
        with warnings.catch_warnings(action="always", category=TielineWarning):
            warnings.showwarning = note
            yield noted
    finally:
        for text in noted if repeat else ():
            warnings.warn(text, TielineWarning, stacklevel=3)


def choose_regions(scenario: Scenario, case: Case, grid: Grid) -> Partition:
    if scenario.method.name == "central":
        return partition(grid, 1)
    if isinstance(scenario.regions, Path):
        if not (scenario.regions.suffix[1:].isalpha() or scenario.regions.exists()):
            raise InputError(
                f"regions: {scenario.regions.name!r} is not a count, areas, zones, countries or a file"
            )
        return read_regions(scenario.regions, in_service(grid))
    if scenario.regions is None and isinstance(scenario.start, Path):
        return stored_partition(scenario.start, grid)
    if scenario.regions == "countries":
        return regions_by_label(case, grid, "country")
    if scenario.regions is None and any(model.region for model in case.models):
        return regions_by_label(case, grid, "region")
    found = partition(in_service(grid), scenario.regions, scenario.partition_seed)
    if isinstance(scenario.regions, str) and len(found.names) == 1:
        text = f"regions: the case has one {scenario.regions[:-1]}, so all of it is one region"
        warnings.warn(f"{text}; a count or a file would divide it", TielineWarning, stacklevel=2)
    return found
