"""The regime is what kind of problem the settings and the regions' own files pose together."""

from dataclasses import dataclass

from tieline.coordinator.roster import Roster
from tieline.coordinator.solve.job import SolveJob
from tieline.errors import InputError
from tieline.models.grid.states import MENDING, stays_near_set_points
from tieline.protocol.messages import VERSION
from tieline.scenarios.schema import VoltagesName

WITH_LOAD_FLOW = ("ac", "dc")
FROM_SCHEDULE = (*MENDING, "assess")


@dataclass(frozen=True)
class Regime:
    goal: str  # the objective, or `assess`
    voltages: VoltagesName
    discrete: bool  # whether some region has stepped controls or switches
    load_flows: bool  # whether all regions can take part in one
    ac: bool

    @classmethod
    def of(cls, roster: Roster, job: SolveJob) -> "Regime":
        settings, members = job.settings, roster.members
        goal = "assess" if settings.assess else next(iter(members.values())).objective
        mending = goal in FROM_SCHEDULE
        old = [name for name, one in members.items() if one.version < VERSION]
        able = settings.formulation in WITH_LOAD_FLOW and not (old or job.absent)
        voltages: VoltagesName = "scheduled" if mending else "free"
        if not mending and able and settings.contingencies and any(one.own_model for one in members.values()):
            voltages = "held"
        if settings.formulation == "dc":  # With no reactive power there is nothing to choose.
            voltages = "scheduled" if mending else "free"
        elif goal != "assess":
            voltages = settings.voltages or voltages
        if voltages == "held" and not settings.contingencies:
            voltages = "free"
        discrete = goal != "assess" and any(one.discrete for one in members.values())
        found = cls(goal, voltages, discrete, able, settings.formulation == "ac")
        if found.staged:
            found._refuse_what_cannot_serve(job, old)
        return found

    @property
    def mending(self) -> bool:
        return self.goal in FROM_SCHEDULE

    @property
    def regulated(self) -> bool:
        """Tell whether units act by themselves in some state, so that load flows must pose it."""
        return self.mending or self.voltages != "free"

    @property
    def chooses_set_points(self) -> bool:
        """Tell whether voltage set points are free, and are drawn to the given ones."""
        return self.ac and self.voltages != "scheduled" and stays_near_set_points(self.goal, self.voltages)

    @property
    def staged(self) -> bool:
        """Tell whether the regions take choices and review each solve, of which there may be many."""
        return self.regulated or self.discrete

    def _refuse_what_cannot_serve(self, job: SolveJob, old: list[str]) -> None:
        settings = job.settings
        what = (
            self.goal
            if self.mending
            else "steps or switches"
            if self.discrete
            else f"{self.voltages} voltages"
        )
        if old:
            raise InputError(f"region {old[0]} runs an earlier Tieline, which knows nothing of {what}")
        if job.absent:
            raise InputError(f"with {what}, no one can stand in for region {job.absent[0]}")
        if settings.formulation not in WITH_LOAD_FLOW and self.regulated:
            raise InputError(f"the formulation {settings.formulation} cannot serve {what}; choose ac or dc")
        if settings.horizon is not None and (self.mending or (self.discrete and len(job.periods.hours) > 1)):
            raise InputError(f"a horizon cannot be solved with {what}; leave it out to solve each step alone")
        if self.discrete and settings.method.coupling != "ports":
            raise InputError("steps and switches need the coupling ports")
