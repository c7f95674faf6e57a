"""Every state of a region's last solve of a list of them, for a local run's check of the whole."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.files import write_atomically

STATES_FILE = "all-states.safetensors"
FORMAT = 1

ByKey = dict[tuple[int, int], Floats]  # by step and by outage's number, which is -1 for the intact grid


@dataclass(frozen=True)
class StoredStates:
    solve: int
    solved: ByKey  # those of the problem, with their multipliers
    screened: ByKey  # those that show the other outages to be survived, without

    def write(self, path: Path) -> None:
        groups = {"solved": self.solved, "screened": self.screened}
        about = {"format": str(FORMAT), "solve": str(self.solve)}
        about |= {name: json.dumps(list(group)) for name, group in groups.items()}
        tensors = {name: np.array(list(group.values())) for name, group in groups.items()}
        write_atomically(path, save(tensors, about))

    @classmethod
    def read(cls, path: Path) -> "StoredStates":
        try:
            with safe_open(path, "numpy") as file:
                about = file.metadata() or {}
                solved, screened = (
                    dict(zip(map(tuple, json.loads(about[name])), file.get_tensor(name), strict=True))
                    for name in ("solved", "screened")
                )
            return cls(int(about["solve"]), solved, screened)
        except (OSError, SafetensorError, KeyError, ValueError) as error:
            raise TielineError(f"{path}: it is missing or damaged") from error
