"""A whole fleet inside one process, as a worker of a cluster runs it."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from tieline.agents.agent import Agent
from tieline.agents.folder import RegionFolder
from tieline.agents.learner import SAMPLES_FOLDER
from tieline.coordinator.conversation import Conversation
from tieline.coordinator.drive import drive
from tieline.coordinator.roster import join
from tieline.coordinator.solve import SolveJob
from tieline.coordinator.study import compare, label
from tieline.coordinator.study_plan import Trial
from tieline.coordinator.study_records import LabelRecord, TrialRecord
from tieline.files import write_atomically
from tieline.models.learning.labels import LabelStore
from tieline.protocol.study import Sample
from tieline.scenarios.bundle import read_region_bundle, region_folder

T = TypeVar("T")
Files = Mapping[str, bytes]  # by path within a study's folder

_SOLVER = threading.Lock()  # Ipopt's linear solver is not thread-safe


class Worker:
    """Keeps its copy of a study's files under `root`."""

    def __init__(self, root: Path, regions: tuple[str, ...], files: Files) -> None:
        self._root = root
        unpack(root, files)
        bundles = {name: read_region_bundle(region_folder(root, name)) for name in regions}
        self._agents = {
            name: Agent(bundle.region, RegionFolder(bundle.folder, bundle.folder), bundle.reveal_loads)
            for name, bundle in bundles.items()
        }
        self._roster = self._drive(join(regions))

    def label(self, job: SolveJob, sample: Sample, files: Files) -> tuple[LabelRecord, Files]:
        with _SOLVER:
            unpack(self._root, files)
            record = self._drive(label(self._roster, job, sample))
            made = {sample.index} if sample.gives_label(record.status) else set()
            return record, label_files(self._root, tuple(self._agents), made)

    def compare(self, trial: Trial, files: Files) -> TrialRecord:
        with _SOLVER:
            unpack(self._root, files)
            return self._drive(compare(self._roster, trial))

    def _drive(self, conversation: Conversation[T]) -> T:
        return drive(
            conversation, lambda asked: {name: self._agents[name].handle(asked[name]) for name in asked}
        )


def label_store(root: Path, region: str) -> LabelStore:
    return LabelStore(region_folder(root, region) / SAMPLES_FOLDER)


def label_files(root: Path, regions: tuple[str, ...], indices: set[int]) -> Files:
    return pack(root, [label_store(root, name).path(index) for name in regions for index in indices])


def pack(root: Path, paths: list[Path]) -> Files:
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths if path.is_file()}


def unpack(root: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(root / name, content)
