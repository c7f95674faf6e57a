"""A bundle is the folder that one process is given, and all that it knows."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from tieline.errors import InputError
from tieline.formats.boundary import read_boundary
from tieline.formats.sheets.csvfile import read_csv
from tieline.formats.slices import read_slice
from tieline.formats.yamlfile import read_yaml
from tieline.models.grid.regions.region import Region
from tieline.scenarios.names import FormulationName
from tieline.scenarios.schema import LINKING_KEYS, MOST_STEPS, ObjectiveName, Settings
from tieline.scenarios.section import KeyGroup, Positive
from tieline.scenarios.study import Count, StudySettings

REGION_FILE = "region.yaml"
COORDINATOR_FILE = "coordinator.yaml"
TIMES_FILE = "times.csv"
PATIENCE_S = 300.0
DEADLINE_S = 60.0
RETAINED_STEPS = 288  # a day of five-minute steps
SERVICE_KEYS = ("deadline_s", "retain", "metrics")
LONGEST_FOLDER_NAME = 120  # bytes; most file systems take 255

Name = Annotated[str, Field(min_length=1)]
Task = Literal["solve", "study"]
# What each region finds in its start folder: nothing, an earlier run's end, or a study's network.
StartKind = Literal["cold", "earlier", "learned"]


class RegionFile(KeyGroup):
    """These are the keys of region.yaml."""

    format: Literal[1] = 1
    name: Name
    connect: str | None = None
    patience_s: Positive = PATIENCE_S
    objective: ObjectiveName = "cost"
    reveal_loads: bool = False
    reveal_supply: bool = False
    formulation: FormulationName | None = None
    imbalance_price: Positive | None = None
    horizon: Annotated[int, Field(ge=1, le=MOST_STEPS)] = 1
    retain: Count = RETAINED_STEPS
    metrics: str | None = None

    @model_serializer(mode="wrap")
    def _for_an_editor(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return _without_defaults(self, dump(self), "formulation", "imbalance_price", "horizon", *SERVICE_KEYS)


class CoordinatorFile(Settings):
    """These are the keys of coordinator.yaml."""

    format: Literal[1] = 1
    regions: Annotated[tuple[Name, ...], Field(min_length=1)]
    bind: str | None = None
    patience_s: Positive = PATIENCE_S
    task: Task = "solve"
    start: StartKind = "cold"
    deadline_s: Positive = DEADLINE_S
    retain: Count = RETAINED_STEPS
    metrics: str | None = None

    @field_validator("contingencies")
    @classmethod
    def _no_table(cls, value: Any) -> Any:
        if not isinstance(value, str | None):
            raise ValueError("it is `all` or `listed` here; each region lists its own in contingencies.csv")
        return value

    @field_validator("regions")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{repeated[0]!r} is listed twice")
        return names

    @model_serializer(mode="wrap")
    def _for_an_editor(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Put the bundle's own keys first, and leave out those that this run would not read."""
        keys = dump(self) | {
            "method": {"name": self.method.name} | self.method.model_dump(exclude_defaults=True)
        }
        own = [key for key in keys if key not in Settings.model_fields]
        solving = [key for key in Settings.model_fields if key not in StudySettings.model_fields]
        learning = ["training"] if self.start == "learned" else []
        rest = StudySettings.model_fields if self.task == "study" else learning
        ordered = {key: keys[key] for key in (*own, *solving, *rest)}
        return _without_defaults(
            self,
            ordered,
            "imbalance_price",
            "step_minutes",
            "voltages",
            "assess",
            *LINKING_KEYS,
            *SERVICE_KEYS,
        )


def _without_defaults(file: KeyGroup, keys: dict[str, Any], *optional: str) -> dict[str, Any]:
    declared = type(file).model_fields
    return {
        key: value for key, value in keys.items() if key not in optional or value != declared[key].default
    }


@dataclass(frozen=True)
class RegionBundle:
    folder: Path
    name: str
    region: Region
    connect: str | None
    patience_s: float  # how long the coordinator may stay away
    reveal_loads: bool  # whether the coordinator may ask for every load
    reveal_supply: bool = False  # whether the others' networks may know the totals of this region's supply
    objective: ObjectiveName = "cost"
    formulation: FormulationName | None = None  # what the region insists on, if anything
    imbalance_price: float | None = None  # the same
    horizon: int = 1  # so many steps of a submission's series are taken, from its own time on
    retain: int = RETAINED_STEPS  # how many steps' logs and states a service keeps
    metrics: str | None = None  # HOST:PORT


@dataclass(frozen=True)
class CoordinatorBundle:
    folder: Path
    regions: tuple[str, ...]
    settings: Settings
    bind: str | None
    patience_s: float  # how long an agent may stay away
    task: Task
    start: StartKind
    times: tuple[str, ...] | None  # the steps of the regions' series
    deadline_s: float = DEADLINE_S  # how long a service waits for a step's last region
    retain: int = RETAINED_STEPS
    metrics: str | None = None


def read_region_bundle(folder: Path) -> RegionBundle:
    keys = read_yaml(_main_file(folder, REGION_FILE), RegionFile)
    region = read_slice(folder, keys.name, keys.objective)
    region = replace(region, open_ends=read_boundary(folder, region.grid))
    return RegionBundle(
        folder=folder, region=region, **{key: value for key, value in keys if key != "format"}
    )


def read_coordinator_bundle(folder: Path) -> CoordinatorBundle:
    keys = read_yaml(_main_file(folder, COORDINATOR_FILE), CoordinatorFile)
    settings = Settings(**{key: getattr(keys, key) for key in Settings.model_fields})
    times = _read_times(folder / TIMES_FILE) if (folder / TIMES_FILE).exists() else None
    own = {key: value for key, value in keys if key != "format" and key not in Settings.model_fields}
    return CoordinatorBundle(folder=folder, settings=settings, times=times, **own)


def _read_times(path: Path) -> tuple[str, ...]:
    sheet = read_csv(path, ("time",))
    sheet.require("time")
    if not (times := tuple(sheet.texts("time"))):
        raise InputError(f"{path}: it lists no time")
    return times


def _main_file(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    if not folder.is_dir():
        raise InputError(f"{folder}: a bundle is a folder, and there is no such folder")
    found = sorted([*folder.glob(f"*/{name}"), *folder.glob(f"*/*/{name}")])
    hint = f"; did you mean {found[0].parent}?" if found else ""
    raise InputError(
        f"{folder}: it has no {name}, so it is not a {name.removesuffix('.yaml')}'s bundle{hint}"
    )


def folder_name(region: str) -> str:
    """Return a region's name as a file name. What a path or a shell could misread is written as in a URL."""
    last = len(region) - 1
    name = "".join(
        letter
        if letter.isalnum() or letter == "_" or (letter in " .-" and 0 < at < last)
        else _escaped(letter)
        for at, letter in enumerate(region)
    )
    if len(name.encode()) <= LONGEST_FOLDER_NAME:
        return name
    head = name.encode()[: LONGEST_FOLDER_NAME - 17].decode(errors="ignore")
    return f"{head}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def _escaped(letter: str) -> str:
    return "".join(f"%{byte:02X}" for byte in letter.encode(errors="surrogatepass"))


def coordinator_folder(root: Path) -> Path:
    """Return where the coordinator's bundle stands in a split, a run or a study."""
    return root / "coordinator"


def region_folder(root: Path, region: str) -> Path:
    return root / "regions" / folder_name(region)
