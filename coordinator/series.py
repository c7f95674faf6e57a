"""A series: one solve per step on the same agents, and the table of how each ended."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Protocol, TypeVar

from tieline.coordinator.conversation import Progress
from tieline.coordinator.journal import Journal
from tieline.coordinator.pace import duration
from tieline.coordinator.solve import SolveJob
from tieline.files import write_atomically
from tieline.formats.sheets.csvfile import write_csv
from tieline.protocol.messages import Status
from tieline.scenarios.bundle import CoordinatorBundle, StartKind
from tieline.scenarios.schema import Settings
from tieline.scenarios.study import StudySettings

FORMAT = 1


class Ended(Protocol):
    @property
    def status(self) -> str: ...


E = TypeVar("E", bound=Ended)


def first_job(bundle: CoordinatorBundle) -> SolveJob:
    return SolveJob(
        settings=bundle.settings,
        start="cold" if bundle.start == "cold" else "given",
        start_name="" if bundle.start == "cold" else bundle.start,
        reveal=bundle.start == "learned" and bundle.settings.training.features == "system",
    )


@dataclass
class Chain:
    """Each step sets out from its learned start, or without one from the last step that converged."""

    first: SolveJob
    start: StartKind
    latest: int | None = None  # the solve that the next step sets out from

    def solve(self, step: int, label: str, run: Callable[[SolveJob], E]) -> E:
        own: dict[str, Any] = {"number": self.first.number + step, "step": step, "time": label}
        if self.latest is not None:
            own |= {"start": "solve", "start_number": self.latest, "start_name": ""}
        outcome = run(self.first.model_copy(update=own))
        if outcome.status == "converged" and self.start != "learned":
            self.latest = own["number"]
        return outcome


def series_digest(settings: Settings, start: StartKind, more: Sequence[str]) -> str:
    """Steps that were solved under another digest cannot be taken up."""
    solving = settings.model_dump_json(exclude=set(StudySettings.model_fields), exclude_defaults=True)
    return hashlib.sha256(repr((solving, start, list(more))).encode()).hexdigest()


class Backlog:
    """The steps that a journal lacks, or has for other conditions, and news of their progress."""

    def __init__(
        self,
        times: Sequence[str],
        digests: Sequence[str],
        journal: Journal | None,
        watch: Callable[[Progress], None],
    ) -> None:
        self._times, self._watch = times, watch
        self.steps = [
            step for step, label in enumerate(times) if not (journal and journal.has(label, digests[step]))
        ]
        self._solved, self._began = 0, 0.0
        kept = len(times) - len(self.steps)
        changed = sum(times[step] in journal for step in self.steps) if journal else 0
        if journal and (kept or changed):
            again = f", and solving again {changed:,} whose conditions have changed" if changed else ""
            text = f"going on with {kept:,} of {len(times):,} steps done{again}"
            watch(Progress("warning", f"{text}; to begin again, delete {journal.path}"))

    def solved(self, step: int, status: str) -> None:
        self._solved += 1
        total, left = len(self._times), len(self.steps) - self._solved
        text = f"step {total - left:,} of {total:,}"
        if self._solved == 1:  # the first is far slower than the others
            self._began = time.monotonic()
        elif left:
            text += f", about {duration((time.monotonic() - self._began) / (self._solved - 1) * left)} left"
        self._watch(Progress("series", f"{text}; {self._times[step]}: {status}", total - left, total))


@dataclass(frozen=True, slots=True)
class Step:
    time: str
    status: Status
    objective: float | None  # of a solution alone
    rounds: int
    violation: float | None
    mismatch: float | None
    seconds: float
    message: str
    start: str | None = None
    optimality: float | None = None
    imbalance_mw: float | None = None
    imbalance_mvar: float | None = None

    @classmethod
    def of(cls, label: str, result: Mapping[str, Any]) -> "Step":
        """From a result's JSON object."""
        own = {**result, "time": label, "seconds": result["seconds"]["solve"]}
        if own["status"] != "converged":
            own["objective"] = None
        return cls(**{column.name: own[column.name] for column in fields(cls) if column.name in own})


def step_columns(steps: Sequence[Step]) -> dict[str, list[Any]]:
    return {column.name: [getattr(step, column.name) for step in steps] for column in fields(Step)}


@dataclass(frozen=True)
class Series:
    times: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    steps: list[Step] = field(default_factory=list)  # those tried so far
    run: str | None = None  # of a deployment, as its regions' solutions name it

    @property
    def status(self) -> Status:
        """That of the first step that did not converge."""
        whole: Status = "converged" if len(self.steps) == len(self.times) else "failed"
        return next((step.status for step in self.steps if step.status != "converged"), whole)

    @property
    def message(self) -> str:
        bad = [step for step in self.steps if step.status != "converged"]
        text = f"{len(self.steps) - len(bad)} of {len(self.times)} steps converged"
        if bad:
            text += f"; the first that did not is {bad[0].time}: {bad[0].message}"
        if len(self.steps) < len(self.times):
            text += f"; the series was stopped before {self.times[len(self.steps)]}"
        return text

    def to_json(self) -> str:
        head = {"format": FORMAT, "status": self.status, "message": self.message, "warnings": self.warnings}
        head |= {"run": self.run} if self.run else {}
        return json.dumps(head | {"steps": [asdict(step) for step in self.steps]}, allow_nan=False)

    def write(self, folder: Path) -> None:
        write_csv(folder / "steps.csv", step_columns(self.steps))
        write_atomically(folder / "result.json", self.to_json() + "\n")
