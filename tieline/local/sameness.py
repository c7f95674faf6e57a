"""Whether two sets of bundles mean the same, however the release that wrote each spelled them."""

import warnings
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.formats.slices import GRID_FILE, NEIGHBOURS_FILE, read_slice
from tieline.formats.yamlfile import read_yaml
from tieline.models.grid.topology import in_service
from tieline.scenarios.bundle import COORDINATOR_FILE, REGION_FILE, CoordinatorFile, RegionFile

CONDITION_FILES = ("loads.csv", "generators.csv", "branches.csv")


def first_difference(draft: Path, root: Path, *parts: str) -> Path | None:
    """The first input in these parts of `root` that is not as in `draft`. Outputs are passed over."""
    names = {path.relative_to(root) for name in CONDITION_FILES for path in root.glob(f"regions/*/{name}")}
    names |= {
        path.relative_to(draft) for part in parts for path in (draft / part).rglob("*") if path.is_file()
    }
    return next(
        (name for name in sorted(names) if not _same(draft / name, root / name)),
        None,
    )


def _same(new: Path, old: Path) -> bool:
    if not (new.is_file() and old.is_file()):
        return False
    if new.read_bytes() == old.read_bytes():
        return True
    meaning = _MEANINGS.get(new.name)
    try:
        with warnings.catch_warnings(action="ignore"):
            return meaning is not None and _equal(meaning(new), meaning(old))
    except InputError:
        return False


def _region_keys(path: Path) -> dict[str, Any]:
    keys = read_yaml(path, RegionFile)
    local = keys.connect is None  # its regions have one owner, so their consent is no input
    return keys.model_dump(exclude={"reveal_supply"} if local else None)


def _slice(path: Path) -> list[Any]:
    """What is in service. An earlier release wrote no other rows."""
    keys = read_yaml(path.with_name(REGION_FILE), RegionFile)
    region = read_slice(path.parent, keys.name, keys.objective)
    return [in_service(region.grid), region.far]


_MEANINGS: dict[str, Callable[[Path], Any]] = {
    REGION_FILE: _region_keys,
    COORDINATOR_FILE: lambda path: read_yaml(path, CoordinatorFile).model_dump(),
    GRID_FILE: _slice,
    NEIGHBOURS_FILE: _slice,
}


def _equal(one: Any, other: Any) -> bool:
    """Field by field, but for the names of rows, which change no answer."""
    if is_dataclass(one):
        kept = [column.name for column in fields(one) if column.name != "name"]
        return all(_equal(getattr(one, name), getattr(other, name)) for name in kept)
    if isinstance(one, list):
        return len(one) == len(other) and all(map(_equal, one, other))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    return bool(one == other)
