"""The operator's job starts from a schedule, and may take its outages, limits and actions from a CRAC."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.arrays import Bools
from tieline.errors import InputError, TielineWarning
from tieline.formats.crac.document import CracDocument, read_document
from tieline.formats.crac.reader import Crac, CracReader, Goal
from tieline.formats.operators.case import keeping_switches
from tieline.formats.sheets.controls import switch_names
from tieline.formats.sheets.vocabulary import OFFER_COLUMNS
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.columns import Gen
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.regions.partition import Partition
from tieline.models.grid.remedies import NO_REMEDIES
from tieline.models.grid.schedule import (
    LEFT_UNREGULATED,
    REGULATED_AT_HOME,
    regulated_at_home,
    regulated_everywhere,
)
from tieline.models.grid.switching import closing_rows
from tieline.models.grid.tables import Branches, Generators, Grid, positions
from tieline.models.opf.verify.families import family_of
from tieline.scenarios.schema import Scenario

NO_CRAC = Crac((), NO_REMEDIES, ())


@dataclass(frozen=True)
class OperatorsJob:
    """This is what can be settled before a case becomes a grid."""

    scenario: Scenario  # with the defaults that follow from its case and its CRAC
    case: Case  # which has a branch for each switch that the scenario names
    document: CracDocument | None

    @classmethod
    def of(cls, scenario: Scenario, case: Case) -> "OperatorsJob":
        document = read_document(scenario.crac) if scenario.crac else None
        names = document.switched_elements() if document else set()
        if case.models and not isinstance(source := scenario.controls, str | None):
            names |= switch_names(source) if not isinstance(source, Path) or source.exists() else set()
        case = keeping_switches(case, names)
        if document and document.contingencies and scenario.contingencies is None:
            scenario = scenario.model_copy(update={"contingencies": "listed"})
        unsettled = scenario.voltages is None and not scenario.from_schedule and scenario.runs_load_flows
        if case.models and scenario.contingencies is not None and unsettled:
            scenario = scenario.model_copy(update={"voltages": "held"})
        if scenario.uses_set_points and family_of(scenario.formulation) == "ac":
            case = replace(case, notes=(*case.notes, *case.schedule_notes))
        return cls(scenario, case, document)

    def crac(self, grid: Grid) -> Crac:
        if self.document is None:
            return NO_CRAC
        scenario = self.scenario
        goal: Goal = (
            "assess" if scenario.assess else "margin" if scenario.objective == "margin" else "actions"
        )
        reader = CracReader(self.document, str(scenario.crac), self.case, grid, goal)
        return reader.read(in_amperes=family_of(scenario.formulation) == "ac")


def with_schedule(
    grid: Grid, case: Case, scenario: Scenario, regions: Partition, conditions: Conditions
) -> Grid:
    """Return the grid in which each unit regulates a bus of its own region, and check its schedule."""
    grid, moved = regulated_at_home(grid, regions.of_bus)
    units, lines, given = grid.generators, grid.branches, conditions.generators.values
    in_ac, notes = family_of(scenario.formulation) == "ac", []
    if moved.any() and scenario.uses_set_points and in_ac:
        notes.append(f"{case.source}: {REGULATED_AT_HOME}: {_labels(units, moved)}")
    if scenario.uses_set_points and in_ac and "v_pu" not in given:
        grid, chosen = regulated_everywhere(grid, case.gen[units.row - 1, Gen.VG])
        notes += [f"{case.source}: {LEFT_UNREGULATED}: {_labels(units, chosen)}"] * bool(chosen.any())
    if "v_pu" in given and not (scenario.uses_set_points and in_ac):
        cause = "voltages are free" if in_ac else f"the formulation is {scenario.formulation}"
        notes.append(f"generators: v_pu has no effect, since {cause}")
    if scenario.assess and (offered := [name for name in OFFER_COLUMNS if name in given]):
        notes.append(f"generators: an assessment moves no unit, so it does not use {listing(offered)}")
    for note in notes:
        warnings.warn(note, TielineWarning, stacklevel=2)
    if scenario.from_schedule:
        first = conditions.apply(grid, 0 if conditions.times else None).generators
        if (unknown := first.status & ~np.isfinite(first.p_set)).any():
            raise InputError(f"{case.source}: these units have no PG and no p_mw: {_labels(units, unknown)}")
    _refuse_unforeseen_closing(grid, regions, conditions)
    if scenario.objective == "margin" and in_ac and grid.remedies.monitored is None:
        rerated = conditions.branches.key if "rate_mva" in conditions.branches.values else ()
        rated = np.isfinite(lines.rate) | np.isin(lines.row, rerated)
        if (lacking := rated & ~((lines.kv_from > 0) & (lines.kv_to > 0))).any():
            raise InputError(
                f"{case.source}: a margin is in amperes, and these rated branches end at a bus with no "
                f"BASE_KV: {_labels(lines, lacking)}; give it one, or choose --formulation dc"
            )
    return grid


def _refuse_unforeseen_closing(grid: Grid, regions: Partition, conditions: Conditions) -> None:
    """A neighbour is told that a tie may be closed only if the case has it open."""
    lines, changes = grid.branches, conditions.branches
    if "status" not in changes.values or not grid.remedies.network_actions:
        return
    start, end = (regions.of_bus[positions(grid.buses.number, bus)] for bus in (lines.from_bus, lines.to_bus))
    both = closing_rows(grid.remedies) & set(changes.key[changes.values["status"] == 0].tolist())
    if (ties := lines.status & (start != end) & np.isin(lines.row, list(both))).any():
        raise InputError(
            "branches: an action can close a tie only if the case has it open, and a table opens "
            + _labels(lines, ties)
        )


def _labels(table: Generators | Branches, marked: Bools) -> str:
    return listing(name or row for name, row in zip(table.name[marked], table.row[marked], strict=True))
