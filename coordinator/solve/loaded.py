"""Once the regions have taken their conditions, the coordinator knows the states and the scale of a solve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import BoundaryLayout, Roster
from tieline.coordinator.security.active_set import ActiveContingencies
from tieline.coordinator.security.contingencies import Contingency, check_steps, contingencies
from tieline.coordinator.security.load_flows import BATCH, LoadFlows
from tieline.coordinator.solve.agreement import begins_of
from tieline.coordinator.solve.cost_scale import (
    MOST_REVISIONS,
    OVER_IMBALANCE,
    OVERLOAD_PRICE,
    ScaleWatch,
    least_cost,
)
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.regime import Regime
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.coordinator.solve.search import Choices
from tieline.coordinator.solve.totals import Totals, tally
from tieline.events import Warned
from tieline.models.grid.offers import power_of_two
from tieline.models.grid.states import NO_PARENT, StateKey
from tieline.protocol.messages import Begin, BeginWindow, Loaded, LoadedWindow, LoadWindow
from tieline.protocol.operation import Adopt
from tieline.protocol.periods import begin_for, general_loaded, load_for
from tieline.protocol.study import Sample


class LoadedProblem:
    """It follows how the regions are switched, which changes with the choices that they adopt."""

    def __init__(self, roster: Roster, job: SolveJob, regime: Regime, layout: BoundaryLayout) -> None:
        self.roster, self.job, self.regime, self.layout = roster, job, regime, layout
        self._steps = len(job.periods.hours)
        self._required: set[int] = set()  # the outages that count before any switching, and so after it too

    def load(self, sample: Sample | None, active: Sequence[StateKey]) -> Conversation[None]:
        """Have the regions take their conditions. The contingencies `active` are in the problem at once."""
        job, settings, regime = self.job, self.job.settings, self.regime
        self._learning = sample is not None or job.start in ("given", "study")
        request = LoadWindow(
            *(job.number, settings.scale, job.step, sample, job.reveal, job.time, self._learning),
            **job.periods.model_dump(),
            ramp=settings.ramp,
            response=settings.response,
            contingencies="all"
            if settings.contingencies == "all"
            else "listed"
            if settings.contingencies
            else "none",
        )
        asked = dict.fromkeys(self.roster.regions, load_for(self.layout.request, request))
        replies: Mapping[str, Loaded | LoadedWindow] = yield from (
            ask(asked, LoadedWindow) if self.layout.request.linked else ask(asked, Loaded)
        )
        loaded = {name: general_loaded(reply) for name, reply in replies.items()}
        acting = regime.voltages == "free" or any(reply.curative for reply in loaded.values())
        self._second = regime.mending and regime.goal != "assess" and acting
        self.contingencies = ActiveContingencies(self.layout, settings, regime, self._steps, active)
        self._take(loaded)
        self._required = {one.number for one in self.contingencies.every}
        self._splitting = {one.number for one in self.contingencies.every if one.splits}
        if settings.contingencies and not self._required:
            yield Warned("there is no outage to be secure against")
        self._scale_costs(loaded)

    def adopt(self, choices: Choices) -> Conversation[None]:
        requests = {
            region: replace(self._terms, choices=tuple(number for name, number in choices if name == region))
            for region in self.roster.regions
        }
        self._take((yield from ask(requests, LoadedWindow)))

    def pose(self) -> Conversation[bool]:
        """Have each state posed as its load flow finds it, and tell whether switching has cut off a load."""
        active, cut_off = self.contingencies.active, False
        steps = range(self._steps if self.regime.mending or self.regime.voltages == "scheduled" else 0)
        states = [*map(self.flows.intact, steps), *(one.states for one in active)]
        for first in range(0, len(states), BATCH):
            cut_off |= yield from self.flows.pose(states[first : first + BATCH])
        return cut_off and not any(one.number in self._splitting for one in active)

    def begins(self, resuming: bool) -> dict[str, Begin]:
        """Take the steps and the active contingencies as the states, and return what opens their solve."""
        job, active = self.job, self.contingencies.active
        self.rounds.take(
            self.layout.repeated((*range(NO_PARENT, self._steps - 1), *(one.step for one in active)))
        )
        start = (
            BeginWindow("solve", job.number)
            if resuming
            else BeginWindow(job.start, job.start_number, job.start_name)
        )
        return {
            name: begin_for(
                self.layout.request,
                replace(
                    start,
                    steps=tuple(step[name] for step in self._begins),
                    outages=tuple(one.states[name] for one in active),
                ),
            )
            for name in self.roster.regions
        }

    def tally(self, cleared: Sequence[Contingency]) -> Conversation[Totals]:
        return tally(self.roster, self.job.settings.tol, self._steps, self.contingencies.active, cleared)

    def _take(self, loaded: Mapping[str, LoadedWindow]) -> None:
        """Work out the islands and the contingencies from how the regions are switched."""
        roster, settings = self.roster, self.job.settings
        check_steps(loaded, self._steps)
        steps = [{name: reply.steps[k] for name, reply in loaded.items()} for k in range(self._steps)]
        self._begins = [begins_of(roster, self.job, step, self._learning) for step in steps]
        switchings = {name: tuple(step[name].switching for step in self._begins) for name in loaded}
        self.flows = LoadFlows(self.layout, settings.tol, switchings)
        every = contingencies(roster, loaded, self._second, self._required) if settings.contingencies else []
        self.contingencies.take(every, self.flows)

    def _scale_costs(self, loaded: Mapping[str, LoadedWindow]) -> None:
        roster, job, mending = self.roster, self.job, self.regime.mending
        levels = [median(step.cost_level for step in reply.steps) for reply in loaded.values()]
        demands = np.sum([[step.pd_mw for step in reply.steps] for reply in loaded.values()], axis=0)
        self.energy = float(np.dot(demands, job.periods.hours)) / roster.base_mva
        shedding = (job.settings.imbalance_price or 0.0) * roster.base_mva
        if mending and not any(levels):
            levels = [shedding / OVER_IMBALANCE] * len(levels)
        scale = roster.cost_scale(levels) or self.layout.request.cost_scale
        self.watch = ScaleWatch(scale, max(levels) * roster.base_ratio)
        if mending:  # Most of its prices are zero, and so say nothing of the scale.
            self.watch.revisions = MOST_REVISIONS
        self.rounds = RoundKeeper(self.layout, least_cost(levels, self.energy), checked=not job.absent)
        price = (
            max(OVERLOAD_PRICE * scale / roster.base_ratio, OVER_IMBALANCE * shedding) if mending else None
        )
        offered, size = (
            any(reply.offered for reply in loaded.values()),
            power_of_two(demands[0] / roster.base_mva),
        )
        self._terms = Adopt((), offered, price, size or 1.0)
