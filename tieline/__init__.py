"""Grid operators solve one optimal power flow together, without sharing their grids."""

from importlib import import_module
from typing import TYPE_CHECKING

from tieline.errors import InputError, TielineError, TielineWarning

if TYPE_CHECKING:
    from tieline.api import assess, launch, read_log, run, solve, split, step
    from tieline.local.runtime.running import RunningGrid
    from tieline.local.runtime.stepping import Round, SteppedSolve
    from tieline.replay.messages import Message
    from tieline.result import Result
    from tieline.study.result import Study

__all__ = [
    "InputError",
    "Message",
    "Result",
    "Round",
    "RunningGrid",
    "SteppedSolve",
    "Study",
    "TielineError",
    "TielineWarning",
    "assess",
    "launch",
    "read_log",
    "run",
    "solve",
    "split",
    "step",
]

# Every process imports this package, so it loads nothing until it is used.
_HOMES = dict.fromkeys(("assess", "launch", "read_log", "run", "solve", "split", "step"), "api") | {
    "Message": "replay.messages",
    "Result": "result",
    "Round": "local.runtime.stepping",
    "RunningGrid": "local.runtime.running",
    "SteppedSolve": "local.runtime.stepping",
    "Study": "study.result",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("tieline")
    if name in _HOMES:
        return getattr(import_module(f"tieline.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tieline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
