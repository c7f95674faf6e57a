"""This module tells whether two sets of bundles mean the same, however their releases spelled them."""

import warnings
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.formats.limits import LIMITS_FILES
from tieline.formats.remedies_file import REMEDIES_FILE
from tieline.formats.sheets.conditions import FILE_NAMES, read_own_conditions
from tieline.formats.sheets.controls import CONTROLS_FILE
from tieline.formats.slices import GRID_FILE, NEIGHBOURS_FILE, read_slice
from tieline.formats.yamlfile import read_yaml
from tieline.models.grid.regions.region import Region
from tieline.models.grid.remedies import Remedies
from tieline.models.grid.topology import in_service
from tieline.scenarios.bundle import (
    COORDINATOR_FILE,
    REGION_FILE,
    CoordinatorFile,
    RegionFile,
    coordinator_folder,
)


def first_difference(draft: Path, root: Path, *parts: str) -> Path | None:
    """Return the first input in these parts of `root` that is not as in `draft`. Outputs are passed over."""
    names = {
        path.relative_to(root)
        for name in (*FILE_NAMES, *LIMITS_FILES, CONTROLS_FILE, REMEDIES_FILE)
        for path in root.glob(f"regions/*/{name}")
    }
    names |= {
        path.relative_to(draft) for part in parts for path in (draft / part).rglob("*") if path.is_file()
    }
    return next(
        (name for name in sorted(names) if not _same(draft / name, root / name)),
        None,
    )


def _same(new: Path, old: Path) -> bool:
    if new.is_file() and old.is_file() and new.read_bytes() == old.read_bytes():
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            if new.name in (GRID_FILE, NEIGHBOURS_FILE, CONTROLS_FILE):
                return _same_slice(_slice(new), _slice(old))
            return new.name in _MEANINGS and _MEANINGS[new.name](new) == _MEANINGS[new.name](old)
    except InputError:
        return False


def _slice(path: Path) -> Region:
    keys = read_yaml(path.with_name(REGION_FILE), RegionFile)
    region = read_slice(path.parent, keys.name, keys.objective)
    settings = read_yaml(coordinator_folder(path.parents[2]) / COORDINATOR_FILE, CoordinatorFile)
    if keys.objective in ("actions", "margin") or settings.uses_set_points:
        return region
    # Nothing reads the set points or the far base voltages, which an earlier release wrote otherwise.
    units, lines = region.grid.generators, region.grid.branches
    units = replace(units, v_set=np.zeros(len(units)), q_set=np.zeros(len(units)), regulated=units.bus)
    lines = replace(lines, kv_from=np.zeros(len(lines)), kv_to=np.zeros(len(lines)))
    idle = np.zeros(len(region.grid.dclines))
    links = replace(region.grid.dclines, pf_set=idle, qf_set=idle, qt_set=idle)
    return replace(region, grid=replace(region.grid, generators=units, branches=lines, dclines=links))


def _same_slice(new: Region, old: Region) -> bool:
    """An earlier release wrote no row that is out of service."""
    return _equal(new, old) or _equal(replace(new, grid=in_service(new.grid)), old)


def _region_keys(path: Path) -> dict[str, Any]:
    keys = read_yaml(path, RegionFile)
    local = keys.connect is None  # its regions have one owner, so their consent is no input
    return keys.model_dump(exclude={"reveal_supply"} if local else None)


def _conditions(path: Path) -> list[tuple[str | None, str]]:
    """Return each step's time and digest."""
    objective = read_yaml(path.with_name(REGION_FILE), RegionFile).objective
    found = read_own_conditions(path.parent, _slice(path).grid, objective)
    if found.times is None:
        return [(None, found.digest(None))]
    return [(time, found.digest(step)) for step, time in enumerate(found.times)]


_MEANINGS: dict[str, Callable[[Path], object]] = {
    REGION_FILE: _region_keys,
    COORDINATOR_FILE: lambda path: read_yaml(path, CoordinatorFile).model_dump(),
    **dict.fromkeys(FILE_NAMES, _conditions),
}


def _equal(one: Any, other: Any) -> bool:
    """Compare field by field, but for the names of rows, which change no answer."""
    if isinstance(one, Remedies):
        return bool(one == other)
    if is_dataclass(one):
        kept = [column.name for column in fields(one) if column.name != "name"]
        return all(_equal(getattr(one, name), getattr(other, name)) for name in kept)
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    return bool(one == other)
