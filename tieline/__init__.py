"""Grid operators solve one optimal power flow together, without sharing their grids."""

from importlib import import_module
from typing import TYPE_CHECKING

from tieline.errors import InputError, TielineError, TielineWarning

if TYPE_CHECKING:
    from tieline.api import launch, solve
    from tieline.local.running import RunningGrid
    from tieline.result import Result

__all__ = ["InputError", "Result", "RunningGrid", "TielineError", "TielineWarning", "launch", "solve"]

# Every process imports this package, so it loads nothing until it is used.
_HOMES = {"launch": "api", "solve": "api", "RunningGrid": "local.running", "Result": "result"}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("tieline")
    if name in _HOMES:
        return getattr(import_module(f"tieline.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tieline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
