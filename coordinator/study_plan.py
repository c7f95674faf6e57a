"""The work of a study: which solves it is made of, and which of them are still to do."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from tieline.coordinator.solve import SolveJob
from tieline.coordinator.study_records import Records, Subject
from tieline.errors import InputError
from tieline.protocol.study import Sample, Train
from tieline.scenarios.sampling import plan_samples
from tieline.scenarios.schema import Settings
from tieline.scenarios.section import Section

StudyStep = Literal["dataset", "train", "evaluate"]
ALL_STEPS: tuple[StudyStep, ...] = ("dataset", "train", "evaluate")
# The first samples lie far apart, and on a large grid a far neighbour is a worse start than none.
COLD_SAMPLES = 9


class StudyJob(Section):
    """It lists what was finished before, so that the conversation reads no file and can be replayed."""

    kind: Literal["study"] = "study"
    settings: Settings
    steps: tuple[StudyStep, ...] = ALL_STEPS
    series: int | None = None  # the steps of the load series that stands in for drawn samples
    subject: Subject | None = None
    finished: tuple[str, ...] = ()  # the names of the records


def study_job(
    settings: Settings,
    out: Path,
    steps: tuple[StudyStep, ...] = ALL_STEPS,
    times: tuple[str, ...] | None = None,
) -> StudyJob:
    """The job that takes up the study whose records are in `out`, or begins one."""
    if settings.method.name == "central":
        raise InputError("method: a study learns what regions agree on, and central has no regions")
    records = Records(out)
    finished = records.names()
    subject = records.read("subject", Subject) if "subject" in finished else None
    if subject and (change := next(_changes(subject.settings, label_settings(settings)), None)):
        raise InputError(f"{out}: this study's samples were made with {change}; choose another folder")
    series = len(times) if times else None
    return StudyJob(settings=settings, steps=steps, series=series, subject=subject, finished=tuple(finished))


def label_settings(settings: Settings) -> dict[str, Any]:
    """The settings that a label depends on."""
    keys = {"method", "formulation", "scale", "tol", "max_rounds", "dataset"}
    return settings.model_dump(mode="json", include=keys, exclude={"dataset": {"samples"}})


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in old.items():
        if isinstance(value, Mapping):
            yield from _changes(value, new.get(key, {}), f"{prefix}{key}.")
        elif value != new.get(key):
            yield f"{prefix}{key}: {value}, not {new.get(key)}"


@dataclass(frozen=True)
class Trial:
    """A test sample and a start to solve it from."""

    name: str  # of its record
    start: str
    sample: Sample
    job: SolveJob


@dataclass(frozen=True)
class Plan:
    settings: Settings
    series: int | None
    finished: frozenset[str]

    @classmethod
    def of(cls, job: StudyJob) -> "Plan":
        return cls(job.settings, job.series, frozenset(job.finished))

    @cached_property
    def samples(self) -> list[Sample]:
        return plan_samples(self.settings.dataset, self.series)

    @cached_property
    def labelled(self) -> list[Sample]:
        return [sample for sample in self.samples if record_name("label", sample) in self.finished]

    @cached_property
    def dropped(self) -> list[Sample]:
        return [sample for sample in self.samples if record_name("dropped", sample) in self.finished]

    @property
    def unsolved(self) -> list[Sample]:
        solved = {*self.labelled, *self.dropped}
        return [sample for sample in self.samples if sample not in solved]

    @cached_property
    def training(self) -> tuple[int, ...]:
        return tuple(sample.index for sample in self.labelled if not sample.test)

    @property
    def test(self) -> list[Sample]:
        return [sample for sample in self.labelled if sample.test]

    @property
    def evaluated(self) -> list[Sample]:
        """The test samples to solve. Those of a series are spread over it, as drawn ones are already."""
        wanted, test = self.settings.evaluation.samples, self.test
        if wanted == "all" or wanted >= len(test):
            return test
        return [test[k * len(test) // wanted] for k in range(wanted)] if self.series else test[:wanted]

    @cached_property
    def predictors(self) -> dict[str, Train]:
        training = self.settings.training
        filters = {"learned": "none"} | {f"learned-{name}": name for name in training.filters}
        seed = self.settings.dataset.seed
        return {
            name: Train(name, self.training, training.network, training.features, rule, training.epochs, seed)
            for name, rule in filters.items()
        }

    @property
    def starts(self) -> list[str]:
        named = dict.fromkeys(self.settings.evaluation.starts)
        return [start for name in named for start in (self.predictors if name == "learned" else [name])]

    def training_record(self, predictor: str) -> str:
        return f"training-{predictor}-{_digest(self.predictors[predictor])}"

    def label_job(self, sample: Sample) -> SolveJob:
        rounds = self.settings.dataset.rounds
        origin = {} if rounds or sample.index < COLD_SAMPLES else _nearest(below=sample.index)
        return self._job(sample, rounds, keep="label", **origin)

    def trials(self) -> list[Trial]:
        return [self._trial(sample, start) for sample in self.evaluated for start in self.starts]

    def _trial(self, sample: Sample, start: str) -> Trial:
        source: object = None  # what the start is made from, so that a change there is tried anew
        origin: dict[str, Any] = {}
        if start in ("label", "previous"):
            earlier = [index for index in self.training if index < sample.index] or self.training
            source = sample.index if start == "label" else earlier[-1]
            origin = {"start": "study", "start_name": "label", "start_number": source}
        elif start == "nearest":
            source, origin = self.training, _nearest(below=len(self.samples))
        elif start != "cold":
            source = self.predictors["learned" if start == "no-prices" else start]
            origin = {"start": "study", "start_name": start}
        rounds = self.settings.evaluation.rounds
        name = f"{record_name('trial', sample)}-{start}-{_digest((source, rounds))}"
        return Trial(name, start, sample, self._job(sample, rounds, keep="nothing", **origin))

    def _job(self, sample: Sample, rounds: int | None, **keys: Any) -> SolveJob:
        return SolveJob(
            settings=self.settings.model_copy(update={"max_rounds": rounds}) if rounds else self.settings,
            number=sample.index + 1,
            step=sample.index if self.series else None,
            exhaust=rounds is not None,
            reveal=self.settings.training.features == "system",
            **keys,
        )


def _nearest(below: int) -> dict[str, Any]:
    return {"start": "study", "start_name": "nearest", "start_number": below}


def record_name(kind: Literal["label", "dropped", "central", "trial"], sample: Sample) -> str:
    return f"{kind}-{sample.index:06d}"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
