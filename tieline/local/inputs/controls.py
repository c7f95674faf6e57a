"""A scenario's controls come from a file, or from the ranges that its case gives."""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.errors import InputError, TielineWarning
from tieline.formats.crac.reader import Crac
from tieline.formats.sheets.controls import ranged_controls, read_controls
from tieline.formats.text import quoted
from tieline.local.inputs.operation import NO_CRAC
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.controls import CONTROL_KINDS, HELD, refuse_unmodelled, with_controls
from tieline.models.grid.remedies import NetworkAction
from tieline.models.grid.tables import NO_CONTROLS, Control, Controls, Grid
from tieline.models.opf.verify.families import family_of
from tieline.scenarios.schema import Scenario


def without_notes_on_held(case: Case, scenario: Scenario) -> Case:
    """With controls, `controlled` says which devices are held, and the reader's notes on that are wrong."""
    if scenario.controls is None and (scenario.crac is None or scenario.assess):
        return case
    return replace(case, notes=tuple(note for note in case.notes if HELD not in note))


def controlled(grid: Grid, case: Case, scenario: Scenario, crac: Crac = NO_CRAC, study: bool = False) -> Grid:
    """Return the case's grid with the scenario's controls and remedies, and warn of all that cannot move."""
    if (asked := scenario.controls) is None and (scenario.crac is None or scenario.assess):
        return replace(grid, remedies=crac.remedies) if crac.remedies else grid
    obstacle, switches = _obstacle_to_steps(scenario, study), tuple[NetworkAction, ...]()
    if asked is None:
        controls, notes = NO_CONTROLS, []
    elif isinstance(asked, str):
        controls = ranged_controls(
            [kind.word for kind in CONTROL_KINDS] if asked == "all" else asked.split(","), case, grid
        )
        found = {CONTROL_KINDS[k].word for k in controls.kind}
        lacking = [word for word in asked.split(",") if word not in found and not (word == "all" and found)]
        notes = [f"{case.source} gives no range for {listing(lacking)}, so a file must"] if lacking else []
        if lacking == ["all"]:
            notes = [f"{case.source} gives no device a range, so nothing moves unless a file lists it"]
        if obstacle and any(controls.steps):
            notes.append(f"devices move continuously, since steps cannot be chosen {obstacle}")
            controls = Controls.of(own._replace(steps=(), first_position=np.nan) for own in _rows(controls))
    else:
        if isinstance(asked, Path) and not (asked.suffix or asked.exists()):
            words = ", ".join(kind.word for kind in CONTROL_KINDS)
            raise InputError(f"controls: {quoted(asked.name)} is not a file, `all`, or some of {words}")
        (controls, switches), notes = (
            read_controls(asked, case, grid, reswitched=bool(scenario.branches or scenario.series)),
            [],
        )
    moved = {(own.kind, own.element): own.name for own in crac.controls}
    if twice := [moved[key] for own in _rows(controls) if (key := (own.kind, own.element)) in moved]:
        raise InputError(f"controls: {scenario.crac} already says how these may move: {listing(twice)}")
    controls = Controls.of([*_rows(controls), *crac.controls])
    remedies = replace(crac.remedies, network_actions=(*crac.remedies.network_actions, *switches))
    if obstacle and (any(controls.steps) or remedies.network_actions):
        raise InputError(f"controls: steps and switches cannot be chosen {obstacle}")
    family = family_of(scenario.formulation)
    refuse_unmodelled(controls, scenario.formulation, family)
    if idle := [
        CONTROL_KINDS[k].word for k in np.unique(controls.kind) if family not in CONTROL_KINDS[k].families
    ]:
        notes.append(f"{listing(idle)} do not move, since {scenario.formulation} has no reactive power")
    later = (controls.curative & ~controls.preventive).any() or any(
        not own.usage.preventive for own in switches
    )
    if scenario.contingencies is None and later and not case.partners_to_come:
        notes.append("curative ones do not move, since there are no contingencies")
    for note in (*notes, *_notes_on_devices(case, controls)):
        warnings.warn(f"controls: {note}", TielineWarning, stacklevel=2)
    return replace(with_controls(grid, controls), remedies=remedies)


def _rows(controls: Controls) -> list[Control]:
    return [Control(*row) for row in zip(*(own.tolist() for own in vars(controls).values()), strict=True)]


def _obstacle_to_steps(scenario: Scenario, study: bool) -> str:
    """Return the end of a sentence that says why no search over steps can be made, or else empty text."""
    obstacles = {
        "in a study": study,
        "with a horizon of more than one step": scenario.multi_period,
        "with `coupling: overlap`": scenario.method.coupling == "overlap",
        f"with the formulation {scenario.formulation}": family_of(scenario.formulation) == "soc",
    }
    return next((words for words, applies in obstacles.items() if applies), "")


def _notes_on_devices(case: Case, controls: Controls) -> list[str]:
    """Name the source's devices that are still held, and those whose moves the model simplifies."""
    freed: dict[tuple[str, int], set[str]] = defaultdict(set)
    for kind, element, name in zip(controls.kind, controls.element.tolist(), controls.name, strict=True):
        freed[CONTROL_KINDS[kind].name, element].add(name)
    nouns, remarks = {kind.name: kind.noun for kind in CONTROL_KINDS}, defaultdict(list)
    for device in case.devices:
        names = freed[device.kind, device.element]
        moves = bool(names & {device.name, ""} if device.name else names)
        remark = device.caveat if moves else f"these {HELD} given settings" * (device.low < device.high)
        remarks[remark].append(
            f"the {device.kind} {device.name or f'of {nouns[device.kind]} {device.element}'}"
        )
    return [f"{remark}: {listing(devices)}" for remark, devices in remarks.items() if remark]
