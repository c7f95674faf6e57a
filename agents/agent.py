"""An agent is a deterministic state machine: it takes a request and gives a reply, and opens no socket."""

from dataclasses import replace
from typing import TypeVar

from tieline.agents.folder import RegionFolder
from tieline.agents.identity import Policy
from tieline.agents.security.load_flows import RegionFlows
from tieline.agents.solve.ending import Ending
from tieline.agents.solve.inputs import RegionInputs
from tieline.agents.solve.program import RegionProgram
from tieline.agents.solve.rounds import RegionSolve
from tieline.agents.solve.steps import LoadedSteps
from tieline.errors import InputError, TielineError
from tieline.models.grid.interfaces import with_own_exports
from tieline.models.grid.regions.pairing import paired
from tieline.models.grid.regions.region import Region
from tieline.models.learning.labels import Label
from tieline.protocol import messages as m
from tieline.protocol.operation import Adopt, EndFlows, JudgeFlows, OpenFlows, Review, StepFlows
from tieline.protocol.periods import general_begin, general_load, loaded_for
from tieline.protocol.security import Confirm, Recall, Screen, Tally
from tieline.protocol.study import Score, Survey, Train
from tieline.scenarios.bundle import RegionBundle


class Agent:
    def __init__(self, region: Region, folder: RegionFolder, policy: Policy | None = None) -> None:
        self._unpaired, self._folder, self._policy = region, folder, policy or Policy()
        self._take(region)

    @classmethod
    def of(cls, bundle: RegionBundle, folder: RegionFolder) -> "Agent":
        return cls(bundle.region, folder, Policy.of(bundle))

    def handle(self, request: m.Request) -> m.Reply:
        try:
            return self._dispatch(request)
        except (InputError, TielineError) as error:
            return m.Refusal(str(error), bad_input=isinstance(error, InputError))

    def label(self, finish: m.Finish) -> Label | None:
        """Return the solve that has just ended as a sample to learn from, if it can be one."""
        return self._begun.label(finish) if self._begun else None

    def _take(self, region: Region) -> None:
        self._inputs = RegionInputs(with_own_exports(region), self._folder, self._policy)
        self._prepared: RegionProgram | None = None
        self._loaded: LoadedSteps | None = None
        self._begun: RegionSolve | None = None
        self._opened: RegionFlows | None = None

    def _dispatch(self, request: m.Request) -> m.Reply:
        match request:
            case m.Introduce():
                return self._introduce(request)
            case m.Audit():
                return m.Audited(self._inputs.digests(request.times))
            case m.Prepare():
                self._prepared = RegionProgram.of(self._inputs, request, self._prepared)
                self._loaded = self._begun = self._opened = None
                return self._prepared.reply
            case m.Load():
                self._loaded = LoadedSteps(self._program, general_load(request))
                self._begun = self._opened = None
                return loaded_for(request, self._loaded.reply())
            case m.Begin():
                self._begun = RegionSolve(self._steps, general_begin(request))
                return self._begun.reply
            case m.Step():
                return self._solve.step(request)
            case m.Check():
                return self._solve.check(request)
            case m.OpenScreen() | Screen() | Confirm() | Recall():
                return self._solve.screening().handle(request)
            case OpenFlows():
                self._opened = RegionFlows(self._steps, request)
                return self._opened.reply
            case StepFlows():
                return self._flows.step(request)
            case EndFlows():
                return self._flows.end(request)
            case JudgeFlows():
                return self._flows.judge(request)
            case Adopt():
                self._begun = self._opened = None
                return self._steps.adopt(request)
            case Review():
                return self._solve.review()
            case Tally():
                return self._ending.tally(request)
            case m.Diagnose():
                return self._solve.diagnose(request)
            case m.Finish():
                return self._ending.finish(request)
            case Survey() | Train() | Score():
                return self._inputs.learner.handle(request)
        raise TielineError(f"{type(request).__name__} has no place in a solve")

    def _introduce(self, request: m.Introduce) -> m.Introduction:
        if self._unpaired.open_ends:
            self._take(paired(self._unpaired, request.meetings, request.following))
        self._folder.open_run(request.run)
        self._inputs.run = request.run
        schedule = self._inputs.schedules.of_bundle()
        return replace(
            self._inputs.introduction, times=None if schedule is None else schedule.conditions.times or ()
        )

    @property
    def _program(self) -> RegionProgram:
        return _after("Prepare", self._prepared)

    @property
    def _steps(self) -> LoadedSteps:
        return _after("Load" if self._prepared else "Prepare", self._loaded)

    @property
    def _flows(self) -> RegionFlows:
        return _after("OpenFlows", self._opened)

    @property
    def _ending(self) -> RegionSolve | Ending:
        """If nothing was optimised, the schedule's load flow is the answer."""
        if self._begun is None and self._loaded and self._loaded.schedule_tree:
            return Ending.of_schedule(self._loaded)
        return self._solve

    @property
    def _solve(self) -> RegionSolve:
        return _after("Begin" if self._loaded else "Load" if self._prepared else "Prepare", self._begun)


T = TypeVar("T")


def _after(request: str, made_by_it: T | None) -> T:
    if made_by_it is None:
        raise TielineError(f"this request must come after {request}")
    return made_by_it
