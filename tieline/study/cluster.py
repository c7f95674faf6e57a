"""Spreading a study's solves over a Dask cluster. Each worker holds all the regions.

The results go into the study's folder as if they had been made here, so either way resumes the other.
"""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from tieline.agents.learner import MODEL_FOLDER
from tieline.coordinator.pace import paced
from tieline.coordinator.study_plan import Plan, Trial, record_name
from tieline.coordinator.study_records import Records
from tieline.local.cluster import Cluster, open_cluster
from tieline.local.fleet import Fleet, Watch
from tieline.local.sameness import CONDITION_FILES
from tieline.models.learning.labels import closest
from tieline.protocol.study import Sample
from tieline.scenarios.bundle import coordinator_folder
from tieline.study.worker import Worker, label_files, label_store, pack, unpack

BUNDLE_FILES = ("region.yaml", "grid.m", "neighbours.csv", *CONDITION_FILES)


def spread_labels(address: str, fleet: Fleet, plan: Plan, watch: Watch) -> None:
    """Each sample travels with the labels of the nearest one that is finished by then, to set out from."""
    root, regions = fleet.folder, fleet.partition.names
    records, held = Records(coordinator_folder(root)), set(label_store(root, regions[0]).indices())
    solved = [sample for sample in plan.labelled if not sample.test and sample.index in held]

    def arguments(sample: Sample) -> tuple[object, ...]:
        earlier = [other for other in solved if other.index < sample.index]
        earlier.sort(key=lambda other: (abs(other.factor - sample.factor), -other.index))
        return plan.label_job(sample), sample, label_files(root, regions, {s.index for s in earlier[:1]})

    with _cluster(address, fleet, [], watch) as cluster:
        results = cluster.map(Worker.label, plan.unsolved, arguments)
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
    with _cluster(address, fleet, models, watch) as cluster:
        results = cluster.map(Worker.compare, pending, arguments)
        for _, news in paced(pending, "evaluate", "solve", len(trials)):
            watch(news)
            trial, record = next(results)
            records.write(trial.name, record)


def _cluster(address: str, fleet: Fleet, more: list[Path], watch: Watch) -> AbstractContextManager[Cluster]:
    paths = [folder / name for folder in fleet.bundles.values() for name in BUNDLE_FILES]
    files = pack(fleet.folder, paths + more)
    return open_cluster(address, partial(Worker, regions=fleet.partition.names, files=files), watch)
