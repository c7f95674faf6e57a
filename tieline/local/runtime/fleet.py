"""A fleet is a deployment in small: the bundles, a coordinator and the agents, all on this machine."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from tieline.coordinator.machine import Job
from tieline.coordinator.roster import Roster
from tieline.errors import TielineError, TielineWarning
from tieline.events import Event, Warned, Watch
from tieline.local.bundles import write_bundles
from tieline.local.inputs.division import divide
from tieline.local.results.outfolder import run_folder, study_folder
from tieline.local.runtime.processes import Processes
from tieline.models.grid.cases.case import Case
from tieline.models.interior import is_compiled
from tieline.scenarios.bundle import Task, coordinator_folder, region_folder
from tieline.scenarios.schema import Scenario


def warn_only(event: Event) -> None:
    if isinstance(event, Warned):
        warnings.warn(event.text, TielineWarning, stacklevel=2)


class Fleet:
    """Entering splits the scenario into `folder`, a temporary one if None, and starts the processes.

    `case` stands in for the scenario's. `processes` were started early, to import while the caller did.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None = None,
        task: Task = "solve",
        *,
        case: Case | None = None,
        processes: Processes | None = None,
    ) -> None:
        self.scenario = scenario if task == "solve" else scenario.model_copy(update={"start": "cold"})
        self._out, self._task, self._case, self._early = folder, task, case, processes

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._processes = stack.enter_context(self._early or Processes())
            is_compiled()  # which warns here, since the agents are silenced
            self.launched_at = self._processes.started_at
            self.division = divide(self.scenario, self._case, study=self._task == "study")
            self.scenario = self.division.scenario  # the case may have added to it
            self.grid, self.partition = self.division.grid, self.division.partition
            self.times = self.division.times
            self.out = self._out.absolute() if self._out else None  # for the results
            self.keeps_bundles = bool(self.out) and (self.scenario.keep == "all" or self._task == "study")
            self.temporary = self._processes.temporary
            self.folder = self.out if self.out and self.keeps_bundles else self.temporary / "run"
            if not self.keeps_bundles:
                write_bundles(self.folder, self.division, "run", self._task)
            if self._out:
                lay_out = run_folder if self._task == "solve" else study_folder
                stack.enter_context(lay_out(self._out, self.division))
                stack.callback(self._processes.kill)  # before the folder is let go
            self.bundles = {name: region_folder(self.folder, name) for name in self.partition.names}
            self._processes.start(coordinator_folder(self.folder), self.bundles)
            self.roster: Roster = self._reply(warn_only)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        try:
            if self.keeps_bundles and self.running:
                self._processes.dismiss()
        finally:
            self._stack.__exit__(*error)

    def run(self, job: Job, watch: Watch = warn_only) -> Any:
        """Have the coordinator do a job, and return what the job does."""
        self.check_running()
        self._processes.send(job)
        return self._reply(watch)

    @property
    def running(self) -> bool:
        return self._processes.running

    def check_running(self) -> None:
        if not self.running:
            raise TielineError("the agents have stopped; launch them again")

    def _reply(self, watch: Watch) -> Any:
        try:
            while isinstance(reply := self._processes.receive(), Event):
                watch(reply)
        except BaseException:
            self._processes.kill()  # they are in the middle of a job that no one waits for
            raise
        if isinstance(reply, TielineError):
            raise reply
        return reply
