"""Spreading a study's solves over a Dask cluster. Each worker holds all the regions.

The results go into the study's folder as if they had been made here, so either way resumes the other.
"""

import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import distributed

from tieline.agents.learner import MODEL_FOLDER
from tieline.coordinator.pace import paced
from tieline.coordinator.solve import SolveJob
from tieline.coordinator.study_plan import Plan, Trial, record_name
from tieline.coordinator.study_records import LabelRecord, Records, TrialRecord
from tieline.errors import InputError, TielineError
from tieline.local.fleet import Fleet, Watch
from tieline.models.learning.labels import closest
from tieline.protocol.study import Sample
from tieline.scenarios.bundle import coordinator_folder
from tieline.study.worker import Files, Worker, label_files, label_store, pack, unpack

CONNECT_S = 10
FIRST_WORKER_S = 60
BUNDLE_FILES = ("region.yaml", "grid.m", "neighbours.csv", "loads.csv")

T = TypeVar("T")


def spread_labels(address: str, fleet: Fleet, plan: Plan, watch: Watch) -> None:
    """Each sample travels with the labels of the nearest one that is finished by then, to set out from."""
    root, regions = fleet.folder, fleet.partition.names
    records, held = Records(coordinator_folder(root)), set(label_store(root, regions[0]).indices())
    solved = [sample for sample in plan.labelled if not sample.test and sample.index in held]

    def arguments(sample: Sample) -> tuple[object, ...]:
        earlier = [other for other in solved if other.index < sample.index]
        earlier.sort(key=lambda other: (abs(other.factor - sample.factor), -other.index))
        return plan.label_job(sample), sample, label_files(root, regions, {s.index for s in earlier[:1]})

    with _cluster(address, fleet, []) as cluster:
        results = cluster.map(_label, plan.unsolved, arguments)
        for _, news in paced(plan.unsolved, "dataset", "sample", len(plan.samples)):
            watch(news)
            sample, (record, files) = next(results)
            unpack(root, files)
            records.write(record_name("label" if files else "dropped", sample), record)
            if files and not sample.test:
                solved.append(sample)


def spread_trials(address: str, fleet: Fleet, plan: Plan, watch: Watch) -> None:
    root, regions = fleet.folder, fleet.partition.names
    records, store = Records(coordinator_folder(root)), label_store(root, regions[0])
    training = store.training(len(plan.samples))
    with_inner = [label for label in training if len(label.inner)]

    def arguments(trial: Trial) -> tuple[object, ...]:
        seen, source = store[trial.sample.index].observation, trial.job.start_name
        needed = {trial.job.start_number} if source == "label" else set()
        if source in ("label", "nearest"):
            needed |= {closest(labels, seen).index for labels in (training, with_inner) if labels}
        return trial, label_files(root, regions, needed)

    trials = plan.trials()
    pending = [trial for trial in trials if trial.name not in plan.finished]
    models = [path for folder in fleet.bundles.values() for path in (folder / MODEL_FOLDER).iterdir()]
    with _cluster(address, fleet, models) as cluster:
        results = cluster.map(_compare, pending, arguments)
        for _, news in paced(pending, "evaluate", "solve", len(trials)):
            watch(news)
            trial, record = next(results)
            records.write(trial.name, record)


class _Study(distributed.WorkerPlugin):  # type: ignore[misc]
    """Brings the bundles to every worker, also to one that joins late."""

    def __init__(self, regions: tuple[str, ...], files: Files) -> None:
        self.name = f"tieline-{secrets.token_hex(8)}"
        self._regions, self._files = regions, files

    def setup(self, worker: Any) -> None:
        self._root = Path(worker.local_directory, self.name)
        self.worker = Worker(self._root, self._regions, self._files)

    def teardown(self, worker: Any) -> None:
        shutil.rmtree(self._root, ignore_errors=True)


def _label(study: str, job: SolveJob, sample: Sample, files: Files) -> tuple[LabelRecord, Files]:
    return _worker(study).label(job, sample, files)


def _compare(study: str, trial: Trial, files: Files) -> TrialRecord:
    return _worker(study).compare(trial, files)


def _worker(study: str) -> Worker:
    worker: Worker = distributed.get_worker().plugins[study].worker
    return worker


class _Cluster:
    def __init__(self, client: Any, study: str) -> None:
        self._client, self._study = client, study

    def map(
        self, task: Callable[..., Any], items: Sequence[T], arguments: Callable[[T], tuple[object, ...]]
    ) -> Iterator[tuple[T, Any]]:
        """Each item with its result, as they finish. No more are under way than the workers can take."""
        waiting, running = iter(items), dict[Any, T]()
        while True:
            room = len(self._client.nthreads()) + 1 - len(running)
            for item in islice(waiting, max(room, 0)):
                running[self._client.submit(task, self._study, *arguments(item), pure=False)] = item
            if not running:
                return
            for future in distributed.wait(list(running), return_when="FIRST_COMPLETED").done:
                yield running.pop(future), future.result()


@contextmanager
def _cluster(address: str, fleet: Fleet, more: list[Path]) -> Iterator[_Cluster]:
    paths = [folder / name for folder in fleet.bundles.values() for name in BUNDLE_FILES]
    study = _Study(fleet.partition.names, pack(fleet.folder, paths + more))
    try:
        client = distributed.Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
            client.register_plugin(study)
            yield _Cluster(client, study.name)
        except (OSError, ImportError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise TielineError(f"the cluster at {address} failed; finished work is kept: {error}") from error
        finally:
            with suppress(OSError, ValueError):  # the scheduler may be gone, or never have had it
                client.unregister_worker_plugin(study.name)
