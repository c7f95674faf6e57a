"""The result of a series is a table with a row for each step."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from tieline.files import write_atomically
from tieline.formats.sheets.csvfile import write_csv
from tieline.models.grid.cases.findings import listing
from tieline.protocol.messages import Status

FORMAT = 1


@dataclass(frozen=True, slots=True)
class StepRow:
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
    hours: float = 1.0
    cost_of_security: float | None = None
    secure: bool | None = None
    goal: str | None = None

    @classmethod
    def of(cls, label: str, result: Mapping[str, Any], hours: float) -> "StepRow":
        """Make the row from a result's JSON object."""
        own = {**result, "time": label, "hours": hours, "seconds": result["seconds"]["solve"]}
        if own["status"] != "converged":
            own["objective"] = None
        return cls(**{column.name: own[column.name] for column in fields(cls) if column.name in own})


def step_columns(steps: Sequence[StepRow]) -> dict[str, list[Any]]:
    return {column.name: [getattr(step, column.name) for step in steps] for column in fields(StepRow)}


@dataclass(frozen=True)
class Series:
    times: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    steps: list[StepRow] = field(default_factory=list)  # those tried so far
    run: str | None = None  # of a deployment, as its regions' solutions name it
    noted: dict[str, list[str]] = field(default_factory=dict)  # the steps' own warnings, with their times

    def add(self, step: StepRow, warnings: Sequence[str] = ()) -> None:
        self.steps.append(step)
        for text in (text for text in warnings if text not in self.warnings):
            self.noted.setdefault(text, []).append(step.time)

    @property
    def status(self) -> Status:
        """Return the status of the first step that did not converge."""
        whole: Status = "converged" if len(self.steps) == len(self.times) else "failed"
        return next((step.status for step in self.steps if step.status != "converged"), whole)

    @property
    def objective(self) -> float | None:
        """Return each step's cost per hour times its hours, summed."""
        return self._total("objective")

    @property
    def cost_of_security(self) -> float | None:
        return self._total("cost_of_security")

    @property
    def secure(self) -> bool | None:
        """Tell whether every step is secure. It is None if none is found insecure, but one has no verdict."""
        verdicts = {step.secure for step in self.steps} | (
            {None} if len(self.steps) < len(self.times) else set()
        )
        return False if False in verdicts else True if verdicts == {True} else None

    def _total(self, name: str) -> float | None:
        rates = [getattr(step, name) for step in self.steps]
        if self.status != "converged" or None in rates:
            return None
        return math.fsum(rate * step.hours for rate, step in zip(rates, self.steps, strict=True))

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
        warnings = [*self.warnings, *(f"{text}, at {listing(times)}" for text, times in self.noted.items())]
        head: dict[str, Any] = {
            "format": FORMAT,
            "status": self.status,
            "message": self.message,
            "warnings": warnings,
        }
        head |= {
            "objective": self.objective,
            "cost_of_security": self.cost_of_security,
            "secure": self.secure,
        }
        head |= {"run": self.run} if self.run else {}
        return json.dumps(head | {"steps": [asdict(step) for step in self.steps]}, allow_nan=False)

    def write(self, folder: Path) -> None:
        write_csv(folder / "steps.csv", step_columns(self.steps))
        write_atomically(folder / "result.json", self.to_json() + "\n")
