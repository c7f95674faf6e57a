"""A region's data set: for each sample, what the region knew of the loads and where the exchange ended."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus.exchange import State
from tieline.models.consensus.problem import Problem
from tieline.models.learning.archive import Arrays, nested, open_archive, within, write_archive

_FILE_NAME = re.compile(r"[0-9]{6}\.safetensors")


@dataclass(frozen=True)
class Observation:
    """What a region knows of the loads before a solve."""

    totals: Floats  # pd and qd of each region
    own: Floats  # pd, then qd, of each of its buses
    system: Floats  # every load, with `features: system`; otherwise empty


@dataclass(frozen=True)
class Label:
    index: int
    test: bool
    problem: Problem
    observation: Observation
    state: State
    primal_residual: float
    dual_residual: float
    inner: Floats  # the region's own primal-dual point; empty unless later samples may set out from it


def nearest(totals: Floats, candidates: Sequence[Floats] | Floats) -> int:
    """The position of the candidate whose totals are closest. Every region finds the same one."""
    return int(np.argmin(np.linalg.norm(np.asarray(candidates) - totals, axis=1)))


def closest(labels: Sequence[Label], observation: Observation) -> Label:
    return labels[nearest(observation.totals, [label.observation.totals for label in labels])]


class LabelStore:
    """One file per finished sample, so that a stopped study loses none."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[int, Label] = {}

    def path(self, index: int) -> Path:
        return self._folder / f"{index:06d}.safetensors"

    def indices(self) -> list[int]:
        """Asked at every sample of a study, for which making a `Path` of each file is too slow."""
        names = os.listdir(self._folder) if self._folder.is_dir() else []  # noqa: PTH208
        return sorted(int(name[:6]) for name in names if _FILE_NAME.fullmatch(name))

    def add(self, label: Label) -> None:
        header = {
            "test": label.test,
            "problem": vars(label.problem),
            "residuals": [label.primal_residual, label.dual_residual],
        }
        arrays: Arrays = {
            "totals": label.observation.totals,
            "own": label.observation.own,
            "system": label.observation.system.astype(np.float32),  # by far the largest part
            "inner": label.inner,
            **nested("state", label.state),
        }
        write_archive(self.path(label.index), header, arrays)
        self._read.pop(label.index, None)

    def __getitem__(self, index: int) -> Label:
        if index not in self._read:
            with open_archive(self.path(index)) as (header, arrays):
                self._read[index] = Label(
                    index,
                    header["test"],
                    problem_from(header["problem"]),
                    Observation(arrays["totals"], arrays["own"], arrays["system"]),
                    within("state", arrays),
                    header["residuals"][0],
                    header["residuals"][1],
                    arrays["inner"],
                )
        return self._read[index]

    def training(self, below: int) -> list[Label]:
        return [label for index in self.indices() if index < below and not (label := self[index]).test]


def problem_from(stored: dict[str, str]) -> Problem:
    return Problem(
        stored["fingerprint"],
        stored["method"],
        stored["formulation"],
        stored["coupling"],
        tuple(stored["copies"]),
    )
