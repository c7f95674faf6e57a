"""`Load` has a region put its own conditions on its grid, for each step of a solve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline.agents.folder import CARRY_FILE
from tieline.agents.results.actions import StateActions
from tieline.agents.security.findings import Posing, StateFindings
from tieline.agents.security.outages import Outages
from tieline.agents.solve.choices import Choices
from tieline.agents.solve.program import RegionProgram
from tieline.agents.solve.switching import Topology
from tieline.agents.warm_start.stored import read_carry
from tieline.errors import TielineError
from tieline.formats.sheets.storage import with_own_energies
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.offers import action_level, cost_level
from tieline.models.grid.plans import ActionPlan, has_second_state, with_switches
from tieline.models.grid.schedule import balanced, offers
from tieline.models.grid.states import (
    INTACT,
    SCHEDULE,
    Carry,
    LinkingRules,
    OperatingState,
    StateTree,
    StateValues,
)
from tieline.models.grid.storage import with_stores, without_stores
from tieline.models.grid.switching import trips
from tieline.models.grid.tables import Grid
from tieline.models.learning.features import summarise
from tieline.protocol import messages as m
from tieline.protocol.operation import Adopt
from tieline.scenarios.sampling import draw_conditions


class LoadedSteps:
    """These are a solve's steps and contingencies, before the neighbours have had their say on the ties."""

    def __init__(self, program: RegionProgram, request: m.LoadWindow) -> None:
        count, shares = len(request.later) + 1, (request.ramp or 0.0, request.response, request.hours_left)
        if not (len(request.hours) == count >= request.kept > 0 and min(request.hours) > 0 <= min(shares)):
            raise TielineError("a solve needs hours for each of its steps, and no share below 0")
        if not program.request.linked and (count > 1 or request.contingencies != "none"):
            raise TielineError("several steps, and contingencies, need a program that was prepared as linked")
        self.program, self.request, inputs = program, request, program.inputs
        self.loads: list[m.Load] = [
            replace(request, time=label, step=None if request.step is None else request.step + k)
            for k, label in enumerate((request.time, *request.later))
        ]
        self._conditions = [inputs.conditions(load) for load in self.loads]
        stores = program.region.grid.stores
        if program.request.storage:
            stores = with_own_energies(inputs.folder.bundle, stores, inputs.region.grid)
        closable = dict.fromkeys(
            program.region.grid.remedies.closable, True
        )  # The neighbour decides on those.
        self._grids = [
            with_switches(with_stores(self._grid(own), stores), closable) for own in self._conditions
        ]
        self._topologies = [Topology.of(grid, inputs.ties) for grid in self._grids]
        rated = with_stores(inputs.region.grid, stores).generators
        self._rules = LinkingRules(
            request.ramp,
            request.response,
            request.hours_left,
            self._carry(),
            rated,
            program.opf.options.objective,
            program.request.voltages,
        )
        self.outages = Outages.of(inputs, request.contingencies, self._topologies)
        self.findings, self.posing, self.choices = (
            StateFindings(),
            Posing(),
            Choices(inputs.region.grid.controls),
        )
        self.plan: ActionPlan | None = None  # until one is adopted, every control is as its file has it
        self.schedule_tree: StateTree | None = None  # of the schedule's load flow, once that is solved
        self.tol = 0.0  # of the load flows

    def reply(self) -> m.LoadedWindow:
        outages, steps = self.outages, tuple(map(self._loaded, self._topologies))
        reply = m.LoadedWindow(steps, outages.joint, len(outages.own) - len(outages.joint), outages.effects())
        if self.plan:
            reply = replace(reply, switched=outages.switched_effects(self.plan))
        if not self._rules.mending:
            return reply
        grid = self._grids[0]
        return replace(
            reply, offered=bool(np.any(offers(grid.generators, False))), curative=has_second_state(grid)
        )

    def adopt(self, request: Adopt) -> m.LoadedWindow:
        if min(request.system_size, request.overload_price or 1.0) <= 0:
            raise TielineError("the size of the system and the price of overloads must be positive")
        plan, earlier = self.choices.plan(request.choices), self.plan or ActionPlan()
        if plan.taken != earlier.taken:
            self._topologies = [
                Topology.of(plan.switched(g, INTACT), self.program.inputs.ties) for g in self._grids
            ]
            self.outages.take(self._topologies)
        self._rules = replace(
            self._rules,
            offered=request.offered,
            overload_price=request.overload_price,
            system_size=request.system_size,
        )
        self.plan, self.posing = plan, Posing()
        self.findings.survived = {
            key: kept for key, kept in self.findings.survived.items() if key[1] == SCHEDULE
        }
        return self.reply()

    def tree(self, request: m.BeginWindow) -> StateTree:
        """Return the states of the solve, each posed as its last load flow found it."""
        switchings = [step.switching for step in request.steps]
        tree = self.intact(switchings)
        tree = tree.with_states(self.after(outage, switchings, tree) for outage in request.outages)
        posed = self.posing.regulations
        return replace(tree, states=tuple(replace(own, regulation=posed.get(own.key)) for own in tree.states))

    def intact(self, switchings: Sequence[m.Switching], as_given: bool = False) -> StateTree:
        """Return the steps, with the ties as the neighbours have them, and the actions unless `as_given`."""
        if len(switchings) != len(self.loads):
            raise TielineError("a solve needs a switching for each of its steps")
        grids = [own.switched(order) for own, order in zip(self._topologies, switchings, strict=True)]
        rules = replace(self._rules, voltages="scheduled", offered=False) if as_given else self._rules
        if as_given:
            grids = [ActionPlan.of_no_moves(grid).narrowed(grid, INTACT, "preventive", "") for grid in grids]
        elif self.plan:
            schedule = self.findings.schedule if rules.voltages == "scheduled" else None
            grids = [self.plan.narrowed(balanced(grid, schedule), INTACT, "preventive", "") for grid in grids]
        return StateTree.of_steps(grids, self.request.hours, self._conditions, rules)

    def after(
        self, asked: m.OutageState, switchings: Sequence[m.Switching], tree: StateTree
    ) -> OperatingState:
        state = self.outages.state(asked, switchings, tree, self.plan or ActionPlan())
        return self.plan.applied_to(state) if self.plan else state

    def actions(
        self, tree: StateTree, state: OperatingState, own: StateValues, intact: StateValues
    ) -> StateActions:
        before = self._grids[state.step] if state.intact else self.outages.before_actions(state)
        solved, price = self.program.solved(state, own), self.program.request.imbalance_price
        return StateActions(state, solved, intact, tree.rules, self.plan or ActionPlan(), before, price)

    def trips(self, tree: StateTree, step: int) -> list[str]:
        """Say which of the region's units trip in a step's intact grid."""
        return trips(self._topologies[step].grid, tree.states[step].grid)

    def _grid(self, conditions: Conditions) -> Grid:
        region, sample = self.program.inputs.region, self.request.sample
        grid = conditions.apply(region.grid, None, self.request.scale)
        return grid if sample is None else draw_conditions(grid, region.name, sample).apply(grid)

    def _loaded(self, topology: Topology) -> m.Loaded:
        request, inputs, grid = self.request, self.program.inputs, without_stores(topology.grid)
        objective, reactive = self._rules.objective, self.program.request.formulation != "dc"
        return m.Loaded(
            pd_mw=float((grid.buses.pd * grid.base_mva).sum()),
            qd_mvar=float((grid.buses.qd * grid.base_mva).sum()),
            loads=np.concatenate([grid.buses.pd, grid.buses.qd]) if request.reveal else None,
            summary=summarise(grid, inputs.policy.reveal_supply) if request.summarise else {},
            cost_level=action_level(grid, objective, reactive) if self._rules.mending else cost_level(grid),
            sections=topology.told,
            tie_ratings=topology.ratings(inputs.region.grid),
        )

    def _carry(self) -> Carry | None:
        """Read what the step before left.

        A service, or a series that is resumed, hands that over in a file.
        """
        request, folder = self.request, self.program.inputs.folder
        handed = folder.inputs(request.solve) / CARRY_FILE
        if not (self.program.request.storage and (request.after or handed.exists())):
            return None
        carry = read_carry(
            handed if handed.exists() else folder.state_file(request.after), self.program.region.grid
        )
        return carry if request.adjacent else carry.after_a_gap()
