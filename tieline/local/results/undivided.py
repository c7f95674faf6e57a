"""A local run poses each job again as one undivided problem, from the user's input, to check the solution."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.solve.cost_scale import OVER_IMBALANCE, least_cost
from tieline.coordinator.solve.job import SolveJob
from tieline.errors import TielineError
from tieline.formats.states_file import ByKey
from tieline.formats.text import quoted
from tieline.local.inputs.division import Division
from tieline.local.inputs.linking import numbered_outages
from tieline.local.results.taken import taken_actions
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.offers import action_level, cost_level
from tieline.models.grid.outages import Outage, emergency_ratings, in_emergency, told_apart
from tieline.models.grid.plans import ActionPlan, has_second_state
from tieline.models.grid.regions.elements import Elements, elements_of
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.remedies import Instant
from tieline.models.grid.schedule import balanced, offers
from tieline.models.grid.states import (
    INTACT,
    SCHEDULE,
    SECOND_STATE,
    Carry,
    LinkingRules,
    OperatingState,
    StateKey,
    StateTree,
    StateValues,
    instant_of,
)
from tieline.models.grid.storage import with_stores, without_stores
from tieline.models.grid.switching import operated, trips
from tieline.models.grid.tables import Grid
from tieline.models.grid.topology import islands
from tieline.models.opf.verify.plans import plan_of
from tieline.models.opf.verify.regulation import unbalanced_redispatch
from tieline.models.opf.verify.states import Verifier
from tieline.result import ActionRow


@dataclass(frozen=True)
class UndividedProblem:
    division: Division
    conditions: Conditions
    job: SolveJob
    carry: Carry | None = None
    actions: Sequence[ActionRow] = ()  # of the solution, whose switching changes the grids
    voltages: str = "free"

    def with_solution(self, actions: Sequence[ActionRow], voltages: str | None) -> "UndividedProblem":
        """Return the problem as a solution has switched it, and with the rule for voltages that it took."""
        actions = actions if self.division.grid.remedies.network_actions else ()
        if not actions and self.voltages == (voltages or "free"):
            return self
        return replace(self, actions=actions, voltages=voltages or "free")

    @cached_property
    def steps(self) -> list[int | None]:
        """Return the place of each of the job's steps in the series."""
        first = self.job.step
        return [None if first is None else first + k for k in range(len(self.job.periods.hours))]

    @cached_property
    def grids(self) -> list[Grid]:
        """Return the grid in each step, with its stores."""
        division, scale = self.division, self.job.settings.scale
        grids = (self.conditions.apply(division.grid, step, scale) for step in self.steps)
        taken = self._taken(INTACT, "preventive", "")
        return [taken.switched(with_stores(grid, division.linking.stores), INTACT) for grid in grids]

    @cached_property
    def intact(self) -> StateTree:
        settings, periods, carry = self.job.settings, self.job.periods, self.carry
        carry = carry.after_a_gap() if carry and not periods.adjacent else carry
        rated = with_stores(self.division.grid, self.division.linking.stores).generators
        rules = LinkingRules(settings.ramp, settings.response, periods.hours_left, carry, rated)
        objective = "actions" if settings.assess else self.division.scenario.objective
        offered = bool(np.any(offers(self.grids[0].generators, curative=False)))
        rules = replace(rules, objective=objective, voltages=self.voltages, offered=offered)
        conditions = [self.conditions.at(step) for step in self.steps]
        return StateTree.of_steps([operated(grid) for grid in self.grids], periods.hours, conditions, rules)

    @cached_property
    def elements(self) -> dict[str, Elements]:
        return elements_of(Region("", self.grids[0], FarBuses.none()), ())

    @cached_property
    def outages(self) -> list[Outage]:
        """Return the outages, in the order of the coordinator's numbers."""
        return list(self._by_label.values())

    def with_names(self, message: str) -> str:
        """Put the outages' names into a message. The coordinator knows only their regions and numbers."""
        if "outage " not in message or not self._by_label:
            return message
        labels = sorted(self._by_label, key=len, reverse=True)
        found = "|".join(re.escape(label) for label in labels if label in message) or "$^"
        return re.sub(found, lambda match: f"outage {quoted(self._by_label[match[0]].name)}", message)

    def trips(self, step: int, numbers: Iterable[int]) -> list[str]:
        """Say what trips in a step, and what else does after each of some outages."""
        intact = self.intact.states[step].grid
        found = trips(self.grids[step], intact)
        for outage in (self.outages[number] for number in numbers):
            left = operated(outage.apply(self.grids[step]))
            found += [f"after {quoted(outage.name)}, {text}" for text in trips(outage.apply(intact), left)]
        return found

    def check(self, solved: ByKey, screened: ByKey, cost: float) -> tuple[float, float]:
        """Return the worst violation of some states' solutions, and the share of `cost` that
        could be saved.
        """
        settings, values, screened = self.job.settings, list(solved.values()), dict(screened)
        schedule = screened.pop((0, SCHEDULE), None)
        violations = [self.check_schedule({(0, INTACT): schedule}, limits=False)] if schedule else []
        tree = self._tree(solved, schedule if self.voltages == "scheduled" else None)
        verifier = Verifier(tree, settings.formulation, settings.imbalance_price)
        states = [*zip(tree.states, values, strict=True)]
        with np.errstate(all="ignore"):  # a solve that failed may have left anything
            continuous = np.array([not steps for steps in tree.states[0].grid.controls.steps], dtype=np.bool_)
            found = replace(verifier, own_controls=continuous).gap(values)
            violations.append(verifier.worst_violation(values))
            violations += verifier.spanning_excesses(values).tolist() + list(
                map(unbalanced_redispatch, values)
            )
            violations += [
                verifier.regulation_violation(state, own, values[state.step]) for state, own in states
            ]
            for key, own in screened.items():
                state, parent = self._after(tree, key).without_actions(), values[key[0]]
                violations += [
                    verifier.violation(state, own, parent),
                    verifier.regulation_violation(state, own, parent),
                ]
        energy = float(np.dot([grid.buses.pd.sum() for grid in self.grids], self.job.periods.hours))
        grid, rules = without_stores(self.grids[0]), tree.rules
        level = (
            action_level(grid, rules.objective, settings.formulation != "dc")
            if rules.mending
            else cost_level(grid)
        )
        level = level or (settings.imbalance_price or 0.0) * grid.base_mva / OVER_IMBALANCE * rules.mending
        return max(violations), found.whole / max(abs(cost), least_cost([level], energy))

    def check_schedule(self, states: ByKey, limits: bool) -> float:
        """Return how far some values are from the schedule's load flows, and from keeping its `limits`."""
        given, settings = replace(self, actions=(), voltages="scheduled"), self.job.settings
        (first,), violations = given.intact.states, []
        first = replace(
            first, grid=ActionPlan.of_no_moves(first.grid).narrowed(first.grid, INTACT, "preventive", "")
        )
        tree = StateTree((first,), replace(given.intact.rules, offered=False, objective="actions"))
        verifier, intact = Verifier(tree, settings.formulation, settings.imbalance_price), states[0, INTACT]
        for key, own in ((key, own) for key, own in states.items() if key[1] != SCHEDULE):
            state = first if key[1] == INTACT else given._after(tree, key).without_actions()
            violations.append(verifier.load_flow_violation(state, own, intact))
            violations += [verifier.violation(state, own, intact)] if limits else []
        return max(violations)

    def _tree(self, solved: ByKey, schedule: StateValues | None) -> StateTree:
        """Return the states that were solved, with the choices that their solution has made."""
        steps = (replace(state, grid=balanced(state.grid, schedule)) for state in self.intact.states)
        tree = replace(self.intact, states=tuple(steps))
        tree = tree.with_states(self._after(tree, key) for key in solved if key[1] != INTACT)
        grid = tree.states[0].grid
        if not (tree.rules.mending or grid.remedies or any(map(len, grid.controls.steps))):
            return tree
        plan = plan_of(tree, list(solved.values()))
        for state in tree.states:
            plan |= self._taken(state.contingency, state.instant, state.outage)
        return replace(tree, states=tuple(map(plan.applied_to, tree.states)))

    def _taken(self, number: int, instant: Instant, outage: str) -> ActionPlan:
        return taken_actions(self.division.grid, self.actions, number, instant, outage)

    def require_every_outage(self, checked: Collection[StateKey]) -> None:
        """Raise if a contingency has no state.

        `all` has only the branches in service that split no island.
        """
        rules = self.intact.rules
        acting = has_second_state(self.grids[0]) or rules.voltages == "free"
        second = rules.mending and acting and not self.job.settings.assess
        for step, grid in enumerate(self.grids):
            for number, outage in enumerate(self.outages):
                if all((step, number + later) in checked for later in (0, SECOND_STATE)[: 1 + second]):
                    continue
                splits = islands(outage.apply(grid)).max() > islands(grid).max()
                if self.job.settings.contingencies != "all" or (outage.strikes(grid) and not splits):
                    raise TielineError(f"the regions agreed, but left the outage {outage.name} unchecked")

    def _after(self, tree: StateTree, key: StateKey) -> OperatingState:
        (step, number), outage = key, self.outages[key[1] % SECOND_STATE]
        taken = self._taken(number, instant_of(number, tree.rules.mending), outage.name)
        grid = operated(outage.apply(taken.switched(self.grids[step], number)))
        return tree.after(key, in_emergency(grid, self._ratings * (number < SECOND_STATE)), outage.name)

    @cached_property
    def _by_label(self) -> dict[str, Outage]:
        if not (wanted := self.job.settings.contingencies):
            return {}
        found = numbered_outages(self.division.linking, self.division.regions, wanted == "all")
        return dict(zip(found, told_apart(list(found.values())), strict=True))

    @cached_property
    def _ratings(self) -> Floats:
        return emergency_ratings(self.division.case, self.division.grid)
