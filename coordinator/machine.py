"""The coordinator's state machine: it lets the regions join, and then does one job after another."""

from collections.abc import Sequence
from pathlib import Path

from tieline.coordinator.conversation import Conversation
from tieline.coordinator.outcome import Outcome
from tieline.coordinator.roster import Roster, join
from tieline.coordinator.solve import SolveJob, solve
from tieline.coordinator.study import StudyJob, run_study

Job = SolveJob | StudyJob


class Coordinator:
    """A study leaves its records in `out`, if there is one."""

    def __init__(self, regions: Sequence[str], out: Path | None) -> None:
        self._regions, self._out = tuple(regions), out
        self._roster: Roster | None = None

    def join(self) -> Conversation[Roster]:
        if self._roster is None:
            self._roster = yield from join(self._regions)
        return self._roster

    def run(self, job: Job) -> Conversation[Outcome | None]:
        roster = yield from self.join()
        if isinstance(job, SolveJob):
            return (yield from solve(roster, job))
        yield from run_study(roster, job, self._out)
        return None
