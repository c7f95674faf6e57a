"""A load series: one solve per step on the same agents, and the table of how each ended."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Protocol, TypeVar

from tieline.coordinator.solve import SolveJob
from tieline.files import write_atomically
from tieline.formats.sheets.csvfile import write_csv
from tieline.protocol.messages import Status
from tieline.scenarios.bundle import CoordinatorBundle, StartKind

FORMAT = 1


class Ended(Protocol):
    @property
    def status(self) -> Status: ...


E = TypeVar("E", bound=Ended)


def first_job(bundle: CoordinatorBundle) -> SolveJob:
    return SolveJob(
        settings=bundle.settings,
        start="cold" if bundle.start == "cold" else "given",
        reveal=bundle.start == "learned" and bundle.settings.training.features == "system",
    )


def solve_series(run: Callable[[SolveJob], E], first: SolveJob, count: int, start: StartKind) -> Iterator[E]:
    """Each step sets out from its learned start, or without one from the last step that converged."""
    origin: dict[str, Any] = {}
    for step in range(count):
        job = first.model_copy(update={"number": first.number + step, "step": step} | origin)
        outcome = run(job)
        if outcome.status == "converged" and start != "learned":
            origin = {"start": "solve", "start_number": job.number}
        yield outcome


@dataclass(frozen=True)
class Step:
    time: str
    status: Status
    objective: float | None
    rounds: int
    violation: float | None
    mismatch: float | None
    seconds: float
    message: str


@dataclass(frozen=True)
class Series:
    times: tuple[str, ...]
    steps: list[Step] = field(default_factory=list)  # those tried so far

    def add(self, result: dict[str, Any]) -> Step:
        """Note the next step, from its result's JSON object."""
        own = {"time": self.times[len(self.steps)], "seconds": result["seconds"]["solve"]}
        self.steps.append(Step(**{column.name: (result | own)[column.name] for column in fields(Step)}))
        return self.steps[-1]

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
        steps = [asdict(step) for step in self.steps]
        whole = {"format": FORMAT, "status": self.status, "message": self.message, "steps": steps}
        return json.dumps(whole, allow_nan=False)

    def write(self, folder: Path) -> None:
        columns = {
            column.name: [getattr(step, column.name) for step in self.steps] for column in fields(Step)
        }
        write_csv(folder / "steps.csv", columns)
        write_atomically(folder / "result.json", self.to_json() + "\n")
