"""The files that an agent reads and writes."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from tieline.agents.start import Start
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.models.consensus.problem import Problem

STATE_FORMAT = 1
STATE_FILE = "state.safetensors"
STATES_KEPT = 3


@dataclass(frozen=True)
class RegionFolder:
    bundle: Path
    out: Path

    def loads_file(self, solve: int) -> Path | None:
        return _first_that_exists(self._inputs(solve) / "loads.csv", self.bundle / "loads.csv")

    def given_start(self, solve: int) -> Path:
        folder = _first_that_exists(self._inputs(solve) / "start", self.bundle / "start")
        if folder is None:
            raise InputError(f"{self.bundle / 'start'}: there is no run or study to start from")
        return folder

    def state_file(self, solve: int) -> Path:
        return self.out / "states" / f"{solve}.safetensors"

    def keep_solution(self, part: dict[str, Any], step: int | None) -> None:
        text = json.dumps(part, allow_nan=False)
        write_atomically(self.out / "solution.json", text)
        if step is not None:
            write_atomically(self.out / "solutions" / f"{step}.json", text)

    def keep_state(self, solve: int, problem: Problem, end: Start, converged: bool) -> None:
        """Store where a solve ended. The last few that converged stay, for later solves to start from."""
        tensors = end.state | {"inner": np.zeros(0) if end.inner is None else end.inner}
        about = {"format": str(STATE_FORMAT), "problem": json.dumps(asdict(problem))}
        content = save({name: np.ascontiguousarray(values) for name, values in tensors.items()}, about)
        write_atomically(self.out / STATE_FILE, content)
        if converged:
            write_atomically(self.state_file(solve), content)
            folder = self.state_file(solve).parent
            earlier = sorted(int(path.stem) for path in folder.iterdir() if path.stem.isdecimal())
            for number in [number for number in earlier if number <= solve][:-STATES_KEPT]:
                self.state_file(number).unlink(missing_ok=True)

    def _inputs(self, solve: int) -> Path:
        return self.out / "inputs" / str(solve)


def read_state(path: Path, problem: Problem) -> Start:
    """The end of an earlier solve, as a start for `problem`."""
    try:
        with safe_open(path, "numpy") as file:
            about = file.metadata() or {}
            if about["format"] != str(STATE_FORMAT):
                raise InputError(f"{path}: format {about['format']} needs a newer Tieline")
            made = json.loads(about["problem"])
            made = Problem(**made | {"copies": tuple(made["copies"])})
            state = {name: file.get_tensor(name) for name in sorted(file.keys())}
        inner = state.pop("inner")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no solution here to start from") from None
    except (OSError, SafetensorError, KeyError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: this is not a stored solution, or it is damaged") from error
    if fault := made.misfit(problem):
        raise InputError(f"{path}: this run {fault}")
    if made.method != problem.method:
        state = {name: state[name] for name in ("consensus", "price") if name in state}
    return Start(state, inner)


def _first_that_exists(*paths: Path) -> Path | None:
    return next((path for path in paths if path.exists()), None)
