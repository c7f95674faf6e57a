"""This module spreads a study's solves over a Dask cluster. Each worker holds all the regions.

The results go into the study's folder as if they had been made here, so either way resumes the other.
"""

from contextlib import AbstractContextManager
from functools import partial
from heapq import nsmallest
from pathlib import Path

from tieline.agents.warm_start.learner import LABEL_STARTS, MODEL_FOLDER, sources_of
from tieline.coordinator.study.pace import paced
from tieline.coordinator.study.plan import Plan, Trial, record_name
from tieline.coordinator.study.records import Records
from tieline.events import Watch
from tieline.formats.limits import LIMITS_FILES
from tieline.formats.sheets.conditions import FILE_NAMES
from tieline.formats.sheets.controls import CONTROLS_FILE
from tieline.formats.slices import GRID_FILE, NEIGHBOURS_FILE
from tieline.local.runtime.cluster import Cluster, open_cluster
from tieline.local.runtime.fleet import Fleet
from tieline.local.runtime.worker import pack
from tieline.protocol.study import Sample
from tieline.scenarios.bundle import REGION_FILE, coordinator_folder
from tieline.study.worker import StudyLabels, StudyWorker

BUNDLE_FILES = (REGION_FILE, GRID_FILE, NEIGHBOURS_FILE, CONTROLS_FILE, *LIMITS_FILES, *FILE_NAMES)
RECENT_STEPS = 256  # of a series, among which the step before is looked for


def spread_labels(address: str, fleet: Fleet, plan: Plan, watch: Watch) -> None:
    """Each sample travels with the labels of the two nearest that are finished by then, to set out from."""
    root, regions = fleet.folder, fleet.partition.names
    records, labels = Records(coordinator_folder(root)), StudyLabels(root, regions)
    held = set(labels.stores[regions[0]].indices())
    solved = [sample for sample in plan.labelled if sample.index in held]

    def arguments(sample: Sample) -> tuple[object, ...]:
        candidates = solved[-RECENT_STEPS:] if plan.times else [other for other in solved if not other.test]
        earlier = (other for other in candidates if other.index < sample.index)
        near = nsmallest(2, earlier, key=lambda other: (abs(other.factor - sample.factor), -other.index))
        return plan.label_job(sample), sample, labels.take([other.index for other in near])

    with _cluster(address, fleet, [], watch) as cluster:
        results = cluster.map(StudyWorker.label, plan.unsolved, arguments)
        for _, news in paced(plan.unsolved, "dataset", "sample", len(plan.samples)):
            watch(news)
            sample, (record, made) = next(results)
            labels.put(made)
            records.write(record_name("label" if made else "dropped", sample), record)
            if made:
                solved.append(sample)


def spread_trials(address: str, fleet: Fleet, plan: Plan, watch: Watch) -> None:
    root, regions = fleet.folder, fleet.partition.names
    records, labels = Records(coordinator_folder(root)), StudyLabels(root, regions)
    store = labels.stores[regions[0]]

    def arguments(trial: Trial) -> tuple[object, ...]:
        job = trial.job
        if job.start_name not in LABEL_STARTS:
            return trial, {}
        sources, inner = sources_of(
            store, job.start_name, job.start_number, store[trial.sample.index].observation
        )
        return trial, labels.take({*sources, *inner})

    trials = plan.trials()
    pending = [trial for trial in trials if trial.name not in plan.finished]
    models = [path for folder in fleet.bundles.values() for path in (folder / MODEL_FOLDER).iterdir()]
    with _cluster(address, fleet, models, watch) as cluster:
        results = cluster.map(StudyWorker.compare, pending, arguments)
        for _, news in paced(pending, "evaluate", "solve", len(trials)):
            watch(news)
            trial, record = next(results)
            records.write(trial.name, record)


def _cluster(address: str, fleet: Fleet, more: list[Path], watch: Watch) -> AbstractContextManager[Cluster]:
    paths = [folder / name for folder in fleet.bundles.values() for name in BUNDLE_FILES]
    files = pack(fleet.folder, paths + more)
    return open_cluster(address, partial(StudyWorker, regions=fleet.partition.names, files=files), watch)
