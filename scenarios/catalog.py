"""This module makes a checked `Scenario` from what a user names, which is a case or a scenario."""

import difflib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tieline.errors import InputError, TielineWarning
from tieline.formats import pglib
from tieline.formats.yamlfile import read_yaml, validate
from tieline.models.consensus.methods import METHODS
from tieline.scenarios.schema import Scenario
from tieline.scenarios.section import KeyGroup
from tieline.scenarios.tables import NamedFile

BUNDLED = Path(__file__).parent
SUFFIXES = (".yaml", ".yml")
METHOD_KEYS = ("coupling",)  # options that stand under `method` in a file


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.yaml"))


def load_scenario(source: str | Path, **overrides: Any) -> Scenario:
    """Read a scenario file or a bundled scenario, or make one for a case. Overrides of None do nothing."""
    path = _scenario_file(str(source))
    base = _anchored(read_yaml(path, Scenario), path.parent) if path else Scenario(case=str(source))
    return override(base, **overrides)


def override(scenario: Scenario, **overrides: Any) -> Scenario:
    """Return the scenario with other values for some keys. Paths are taken from the working folder."""
    given = {_key(name): value for name, value in overrides.items() if value is not None}
    keys = {_key(name): getattr(scenario, name) for name in scenario.model_fields_set}
    if (
        given.get("assess") and keys.pop("controls", None) is not None
    ):  # so that one scenario serves both jobs
        warnings.warn(
            "an assessment moves nothing, so the scenario's controls are not used", TielineWarning, 2
        )
    if method_keys := {key: given.pop(key) for key in ("method", *METHOD_KEYS) if key in given}:
        given["method"] = _method(scenario, **method_keys)
    if "regions" in given:
        given["regions"] = _regions(given["regions"])
    for key, value in given.items():
        if (
            isinstance(value, Mapping)
            and key not in ("method", "loads")
            and isinstance(keys.get(key), KeyGroup)
        ):
            given[key] = keys[key].model_dump(exclude_unset=True) | dict(value)
    return validate(Scenario, keys | given, "")


def _key(argument: str) -> str:
    return "from" if argument == "from_" else argument  # which Python keeps for itself


def _method(scenario: Scenario, method: Any = None, **options: Any) -> Any:
    """A method's options outlive a change of its name, as far as the new method reads them."""
    if method is not None and not isinstance(method, str):
        return {**method, **options} if isinstance(method, Mapping) else method
    kept = scenario.method.model_dump(exclude_defaults=True)
    if method and method in METHODS:
        kept = {key: value for key, value in kept.items() if key == "name" or key in METHODS[method].reads}
    return kept | {"name": method or scenario.method.name} | options


def _regions(value: Any) -> Any:
    """Tell a count from a file's name, so that `0` is refused as a count and not missed as a file."""
    if isinstance(value, str):
        try:
            value = int(value)
        except ValueError:
            return value.lower() if value.lower() in ("areas", "zones", "countries") else value
    if isinstance(value, int) and (value < 1 or value is True):
        raise InputError(f"regions: a count must be at least 1, not {value}")
    return value


def _scenario_file(source: str) -> Path | None:
    path = Path(source)
    if path.suffix.lower() in SUFFIXES:
        return path
    if path.is_file() or pglib.find(source):
        return None
    if source in bundled_names():
        return BUNDLED / f"{source}.yaml"
    nearest = difflib.get_close_matches(source, [*bundled_names(), *pglib.names()], n=1)
    if nearest and nearest[0] in bundled_names() and not path.suffix:
        raise InputError(f"{source}: there is no such file, case or scenario; did you mean {nearest[0]}?")
    return None


def _anchored(scenario: Scenario, folder: Path) -> Scenario:
    """A scenario's paths are relative to its file."""
    paths = {key: _within(folder, value) for key, value in scenario if key in scenario.model_fields_set}
    if isinstance(scenario.case, dict):
        paths["case"] = {name: str(_within(folder, Path(model))) for name, model in scenario.case.items()}
        return scenario.model_copy(update=paths)
    case = folder / Path(scenario.case).expanduser()
    named_as_path = case.suffix or case.name != scenario.case or case.is_dir()
    if case.is_file() or (named_as_path and not pglib.find(scenario.case)):
        paths["case"] = str(case)
    return scenario.model_copy(update=paths)


def _within(folder: Path, value: Any) -> Any:
    if isinstance(value, NamedFile):
        return value.model_copy(update={"file": _within(folder, value.file)})
    if isinstance(value, tuple):
        return tuple(_within(folder, item) for item in value)
    return folder / value.expanduser() if isinstance(value, Path) else value
