"""A local run poses each job again as one undivided problem, from the user's input, to check the solution."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.solve.cost_scale import least_cost
from tieline.coordinator.solve.job import SolveJob
from tieline.errors import TielineError
from tieline.formats.states_file import ByKey
from tieline.formats.text import quoted
from tieline.local.inputs.division import Division
from tieline.local.inputs.linking import numbered_outages
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.offers import cost_level
from tieline.models.grid.outages import Outage, emergency_ratings, in_emergency, told_apart
from tieline.models.grid.regions.elements import Elements, elements_of
from tieline.models.grid.regions.region import FarBuses, Region
from tieline.models.grid.states import INTACT, Carry, LinkingRules, OperatingState, StateKey, StateTree
from tieline.models.grid.storage import with_stores, without_stores
from tieline.models.grid.switching import operated, trips
from tieline.models.grid.tables import Grid
from tieline.models.grid.topology import islands
from tieline.models.opf.verify.states import Verifier


@dataclass(frozen=True)
class UndividedProblem:
    division: Division
    conditions: Conditions
    job: SolveJob
    carry: Carry | None = None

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
        return [with_stores(grid, division.linking.stores) for grid in grids]

    @cached_property
    def intact(self) -> StateTree:
        settings, periods, carry = self.job.settings, self.job.periods, self.carry
        carry = carry.after_a_gap() if carry and not periods.adjacent else carry
        rated = with_stores(self.division.grid, self.division.linking.stores).generators
        rules = LinkingRules(settings.ramp, settings.response, periods.hours_left, carry, rated)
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
        settings, values = self.job.settings, list(solved.values())
        tree = self.intact.with_states(self._after(key) for key in solved if key[1] != INTACT)
        verifier = Verifier(tree, settings.formulation, settings.imbalance_price)
        with np.errstate(all="ignore"):  # a solve that failed may have left anything
            violations, found = [verifier.worst_violation(values)], verifier.gap(values)
            violations += verifier.spanning_excesses(values).tolist()
            violations += [
                verifier.violation(self._after(key).without_actions(), own, values[key[0]])
                for key, own in screened.items()
            ]
        energy = float(np.dot([grid.buses.pd.sum() for grid in self.grids], self.job.periods.hours))
        cost = max(abs(cost), least_cost([cost_level(without_stores(self.grids[0]))], energy))
        return max(violations), (found.saving + abs(found.priced_residual)) / cost

    def require_every_outage(self, checked: Collection[StateKey]) -> None:
        """Raise if a contingency has no state.

        `all` has only the branches in service that split no island.
        """
        for step, grid in enumerate(self.grids):
            for number, outage in enumerate(self.outages):
                if (step, number) in checked:
                    continue
                splits = islands(outage.apply(grid)).max() > islands(grid).max()
                if self.job.settings.contingencies != "all" or (outage.strikes(grid) and not splits):
                    raise TielineError(f"the regions agreed, but left the outage {outage.name} unchecked")

    def _after(self, key: StateKey) -> OperatingState:
        grid = operated(self.outages[key[1]].apply(self.grids[key[0]]))
        return self.intact.after(key, in_emergency(grid, self._ratings))

    @cached_property
    def _by_label(self) -> dict[str, Outage]:
        if not (wanted := self.job.settings.contingencies):
            return {}
        found = numbered_outages(self.division.linking, self.division.regions, wanted == "all")
        return dict(zip(found, told_apart(list(found.values())), strict=True))

    @cached_property
    def _ratings(self) -> Floats:
        return emergency_ratings(self.division.case, self.division.grid)
