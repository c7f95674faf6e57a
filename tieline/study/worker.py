"""A whole fleet inside one process, as a worker of a cluster runs it."""

import threading
from collections.abc import Collection, Mapping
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
from tieline.formats.label_store import LabelStore
from tieline.protocol.study import Sample, Survey
from tieline.scenarios.bundle import read_region_bundle, region_folder

T = TypeVar("T")
Files = Mapping[str, bytes]  # by path within a study's folder
Labels = Mapping[tuple[str, int], bytes]  # as they are stored, by region and sample

SOLVER = threading.Lock()  # Ipopt's linear solver is not thread-safe


class Worker:
    """Keeps its copy of a study's files under `root`."""

    def __init__(self, root: Path, regions: tuple[str, ...], files: Files) -> None:
        self._root = root
        unpack(root, files)
        bundles = {name: read_region_bundle(region_folder(root, name)) for name in regions}
        self._agents = {
            name: Agent.of(bundle, RegionFolder(bundle.folder, bundle.folder))
            for name, bundle in bundles.items()
        }
        self._labels = StudyLabels(root, regions)
        self._roster = self._drive(join(regions))

    def label(self, job: SolveJob, sample: Sample, labels: Labels) -> tuple[LabelRecord, Labels]:
        with SOLVER:
            self._receive(labels)
            record = self._drive(label(self._roster, job, sample))
            return record, self._labels.take([sample.index] if sample.gives_label(record.status) else [])

    def compare(self, trial: Trial, labels: Labels) -> TrialRecord:
        with SOLVER:
            self._receive(labels)
            return self._drive(compare(self._roster, trial))

    def _receive(self, labels: Labels) -> None:
        self._labels.put(labels)
        for agent in self._agents.values():
            agent.handle(Survey())  # which has it notice them

    def _drive(self, conversation: Conversation[T]) -> T:
        return drive(
            conversation, lambda asked: {name: self._agents[name].handle(asked[name]) for name in asked}
        )


class StudyLabels:
    """All regions' labels in a study's folder."""

    def __init__(self, root: Path, regions: tuple[str, ...]) -> None:
        self.stores = {name: LabelStore(region_folder(root, name) / SAMPLES_FOLDER) for name in regions}

    def take(self, indices: Collection[int]) -> Labels:
        return {(name, at): store.content(at) for name, store in self.stores.items() for at in indices}

    def put(self, labels: Labels) -> None:
        for (name, index), content in labels.items():
            self.stores[name].put(index, content)


def pack(root: Path, paths: list[Path]) -> Files:
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths if path.is_file()}


def unpack(root: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(root / name, content)
