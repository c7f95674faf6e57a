"""remedies.json holds one region's monitored flows and actions. See docs/bundles.md."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from math import isfinite, isinf, isnan
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.text import MEGABYTE, quoted, read_text
from tieline.models.grid.cases.findings import MAX_ALIKE
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.remedies import (
    NO_REMEDIES,
    SWITCH,
    MonitoredFlow,
    NetworkAction,
    RangeAction,
    Remedies,
)
from tieline.models.grid.tables import Grid
from tieline.stored import parse_stored

REMEDIES_FILE = "remedies.json"
MAX_BYTES = 200 * MEGABYTE


class RemediesFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    format: Literal[1]
    network_actions: tuple[NetworkAction, ...]
    range_actions: tuple[RangeAction, ...]
    monitored: tuple[MonitoredFlow, ...] | None
    closable: tuple[int, ...]


def write_remedies(folder: Path, remedies: Remedies) -> None:
    """Write the file, if there is anything to say, with a line for each entry."""
    if not remedies:
        return
    keys = ['"format": 1']
    for key, entries in _plain(asdict(remedies)).items():
        lines = ",".join(f"\n    {json.dumps(entry)}" for entry in entries or ())
        keys.append(f'"{key}": ' + (f"[{lines}\n  ]" if entries else json.dumps(entries)))
    write_atomically(folder / REMEDIES_FILE, "{\n  " + ",\n  ".join(keys) + "\n}\n")


def _plain(value: Any) -> Any:
    """JSON has no infinity, so that is written as text."""
    if isinstance(value, dict):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, float) and isinf(value) else value


def read_remedies(folder: Path, grid: Grid) -> Remedies:
    """`grid` has the region's controls, which the actions move."""
    if not (path := folder / REMEDIES_FILE).exists():
        return NO_REMEDIES
    file = parse_stored(read_text(path, MAX_BYTES).encode(), path, RemediesFile)
    remedies = Remedies(file.network_actions, file.range_actions, file.monitored, file.closable)
    if faults := [f"{path}: {fault}" for fault in _faults(remedies, grid)]:
        raise InputError(*faults[:MAX_ALIKE])
    return remedies


def _faults(remedies: Remedies, grid: Grid) -> Iterator[str]:
    rows, controls = set(grid.branches.row.tolist()), grid.controls
    keys = [(CONTROL_KINDS[k].name, int(own)) for k, own in zip(controls.kind, controls.element, strict=True)]
    control = {key: at for at, key in enumerate(keys)}
    for action in remedies.network_actions:
        if not (action.settings and 0 <= action.cost < float("inf")):
            yield f"{quoted(action.name)} needs a setting, and a cost of 0 or more"
        for own in action.settings:
            if own.kind == SWITCH and not (own.element in rows and own.value in (0, 1)):
                yield f"{quoted(action.name)} must set one of this region's branches to 0 or 1"
            elif own.kind != SWITCH and not ((own.kind, own.element) in control and isfinite(own.value)):
                yield f"{quoted(action.name)} must give a number to a control in controls.csv"
    for ranged in remedies.range_actions:
        at, (low, high) = control.get((ranged.kind, ranged.element)), ranged.positions
        if at is None or isnan(first := controls.first_position[at]):
            yield f"{quoted(ranged.name)} must move a control that has numbered steps in controls.csv"
        elif not (first <= low <= high < first + len(controls.steps[at])):
            yield f"{quoted(ranged.name)} needs positions that its control has, the lowest first"
        elif not (ranged.reach[0] <= ranged.reach[1] and 0 <= ranged.activation_cost < float("inf")):
            yield f"{quoted(ranged.name)} needs a reach with the lowest first, and a cost of 0 or more"
    for flow in remedies.monitored or ():
        if flow.branch not in rows or isnan(flow.low) or isnan(flow.high):
            yield f"{quoted(flow.name)} needs one of this region's branches, and two limits"
        elif (flow.instant == "preventive") == bool(flow.outage):
            yield f"{quoted(flow.name)} must name an outage unless it is preventive, and only then"
    yield from (f"this region has no branch {row} to close" for row in remedies.closable if row not in rows)
