"""What a deployed coordinator does with its agents. The result is on disk before they hear of the end."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tieline.coordinator.conversation import Progress
from tieline.coordinator.journal import Journal
from tieline.coordinator.outcome import Outcome
from tieline.coordinator.process import RunningCoordinator
from tieline.coordinator.roster import Roster
from tieline.coordinator.series import Series, Step, first_job, solve_series
from tieline.coordinator.solve import SolveJob
from tieline.files import write_atomically
from tieline.protocol.envelope import Stop
from tieline.scenarios.bundle import CoordinatorBundle


def lead_solve(coordinator: RunningCoordinator, bundle: CoordinatorBundle, out: Path) -> Outcome:
    _join(coordinator, out)
    outcome: Outcome = coordinator.run(first_job(bundle))
    write_atomically(out / "result.json", json.dumps(outcome.to_json()) + "\n")
    coordinator.verdict = _verdict(outcome)
    return outcome


def lead_series(
    coordinator: RunningCoordinator, bundle: CoordinatorBundle, out: Path, watch: Callable[[Progress], None]
) -> Series:
    """Solve the steps that an earlier coordinator of the same series has not."""
    assert bundle.times
    first, series = first_job(bundle), Series(bundle.times)
    grids = [member.fingerprint for member in _join(coordinator, out).members.values()]
    journal = Journal(
        out, hashlib.sha256(repr((first.model_dump_json(), bundle.times, grids)).encode()).hexdigest()
    )
    if done := len(journal.earlier):
        watch(Progress("warning", f"going on after step {done}; to begin again, delete {journal.path}"))

    def run(job: SolveJob) -> Step:
        if len(series.steps) < done:
            series.steps.append(journal.earlier[len(series.steps)])
        else:
            journal.add(series.add(coordinator.run(job).to_json()))
        return series.steps[-1]

    total = len(bundle.times)
    for count, step in enumerate(solve_series(run, first, total, bundle.start), 1):
        watch(Progress("series", f"step {count} of {total}, {step.time}: {step.status}", count, total))
    series.write(out)
    journal.discard()
    coordinator.verdict = _verdict(series)
    return series


def _join(coordinator: RunningCoordinator, out: Path) -> Roster:
    """Once the run is under way, an earlier result must not pass for its own."""
    roster = coordinator.join()
    with suppress(FileNotFoundError):
        (out / "result.json").replace(out / "result.json.1")
    return roster


def _verdict(ended: Outcome | Series) -> Stop:
    return Stop(0 if ended.status == "converged" else 1, f"the run ended with the status {ended.status}")
