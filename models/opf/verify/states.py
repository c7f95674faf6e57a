"""The check of a whole tree of states joins the check of each state's network to those of its devices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.grid.controls import as_set
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.schedule import as_scheduled
from tieline.models.grid.states import NO_PARENT, OperatingState, StateTree, StateValues
from tieline.models.grid.tables import Grid
from tieline.models.grid.topology import in_service
from tieline.models.opf.solution import Multipliers, Solution, link_duals
from tieline.models.opf.verify.controls import allowed_moves, control_saving, move_limits
from tieline.models.opf.verify.families import family_of, physics_of
from tieline.models.opf.verify.feasibility import violation
from tieline.models.opf.verify.monitoring import Monitored
from tieline.models.opf.verify.optimality import Gap, gap, slackness
from tieline.models.opf.verify.physics import beyond
from tieline.models.opf.verify.redispatch import allowed_redispatch
from tieline.models.opf.verify.regulation import (
    add_sharing_slopes,
    as_operated,
    early_shedding,
    regulation_violation,
    shedding_saving,
    without_limits,
)
from tieline.models.opf.verify.reserves import reserve_excesses
from tieline.models.opf.verify.slopes import Slopes
from tieline.models.opf.verify.storage import storage_excesses, storage_saving
from tieline.models.opf.verify.totals import TotalsCheck

TRUSTED_MARGIN = 0.1  # The slope in the worst margin is trusted for this share of it


@dataclass(frozen=True)
class Verifier:
    """It checks solutions of one tree.

    For a region, they have the true voltages and prices of the far buses.
    """

    tree: StateTree
    formulation: str
    imbalance_price: float | None
    far: FarBuses = field(default_factory=FarBuses.none)
    is_root: bool = True  # of the regions' tree, as the undivided grid is
    own_controls: Bools | bool = True  # Only a tie's owner knows what is chosen for its controls.

    def worst_violation(self, solved: Sequence[StateValues]) -> float:
        """Return the worst violation in any state of the tree, given a solution for each."""
        states = zip(self.tree.states, solved, strict=True)
        return max(self.violation(state, own, self._parent(state, solved)) for state, own in states)

    def violation(self, state: OperatingState, own: StateValues, parent: StateValues) -> float:
        """Return one state's worst violation, in p.u., p.u. times hours or radians."""
        apart = link_violation(self.allowed_changes(state), own, parent)
        return np.inf if np.isnan(apart) else max(apart, self.own_violation(state, own, parent))

    def own_violation(self, state: OperatingState, own: StateValues, parent: StateValues) -> float:
        """Return the same, but without the limits of `allowed_changes`."""
        grid, solution = state.grid, Solution.of(own)
        excesses = [np.zeros(1), *reserve_excesses(state, own)]
        if len(grid.controls):
            low, high = move_limits(state, family_of(self.formulation))
            grid = as_set(grid, own["moves"])
            excesses.append(np.where(self.own_controls, beyond(low, own["moves"], high), 0.0))
        if self.tree.rules.mending:
            excesses.append(
                np.array([self._monitored_excess(state, own, parent), early_shedding(state, own, parent)])
            )
        if len(grid.stores):
            reactive = physics_of(self.formulation)(grid, self.far, solution).reactive
            excesses += storage_excesses(self.tree, state, own, parent, reactive)
        worst = float(np.concatenate(excesses).max())
        alone = self._of_network(as_operated(self.tree, state, grid, own), own)
        return np.inf if np.isnan(worst) else max(worst, alone)

    def regulation_violation(self, state: OperatingState, own: StateValues, parent: StateValues) -> float:
        """Return how far the units are from what they would do by themselves.

        `violation` takes as given which of them are at their limits, and this tells whether that is true.
        """
        return regulation_violation(self.tree, state, own, parent, family_of(self.formulation) != "dc")

    def load_flow_violation(self, state: OperatingState, own: StateValues, parent: StateValues) -> float:
        """Return how far some values are from being a state's load flow, whatever limits they break."""
        grid = as_set(state.grid, own["moves"]) if len(state.grid.controls) else state.grid
        grid = without_limits(as_scheduled(grid) if self.tree.rules.mending else grid, own)
        return max(self._of_network(grid, own), self.regulation_violation(state, own, parent))

    def _of_network(self, grid: Grid, own: StateValues) -> float:
        return violation(in_service(grid), self._solution(own).of_service(grid), self.formulation, self.far)

    def _solution(self, own: StateValues) -> Solution:
        """Reactive power from nowhere is a violation, unless that has a price."""
        solution = Solution.of(own)
        if self.tree.rules.overload_price is None or "support" not in own:
            return solution
        return replace(solution, imbalance=solution.imbalance + np.outer([0, 1], own["support"]))

    def _monitored_excess(self, state: OperatingState, own: StateValues, parent: StateValues) -> float:
        """An excess that has a price is no violation. But flows must keep the margin that is claimed."""
        margin, hard = (own if state.intact else parent).get("margin"), self.tree.rules.overload_price is None
        if margin is None and not hard:
            return 0.0
        watched = Monitored.of(state, own, self.far, self.formulation)
        return watched.worst_excess(0.0 if margin is None else float(margin[0]), voltages=hard)

    def spanning_excesses(self, solved: Sequence[StateValues]) -> Floats:
        """Return how far each total is beyond each limit. Regions have shares of that, which add up."""
        states = zip(self.tree.states, solved, strict=True)
        shares = np.concatenate([self._totals(state, own).excesses() for state, own in states])
        return np.where(np.isnan(shares), np.inf, shares)

    def _totals(self, state: OperatingState, own: StateValues) -> TotalsCheck:
        return TotalsCheck(state, own, self.far, self.formulation, self.is_root)

    def allowed_changes(self, state: OperatingState) -> dict[str, Floats]:
        """Return, for each quantity that has such a limit, how far it may be from the parent state's."""
        if state.parent == NO_PARENT and self.tree.rules.carry is None:
            return {}
        allowed = {} if self.tree.rules.mending else {"pg": allowed_redispatch(self.tree, state)}
        if len(state.grid.controls) and not state.intact:
            allowed["moves"] = np.where(
                self.own_controls, allowed_moves(state, family_of(self.formulation)), np.inf
            )
        return allowed

    def gap(self, solved: Sequence[StateValues]) -> Gap:
        """Return the gap of the whole problem, which is each state's per hour times its hours."""
        states = self.tree.states
        # A linking constraint's multiplier is a slope in the state's variable, and minus one in its parent's.
        slopes = [{name: own[link_duals(name)] for name in own if link_duals(name) in own} for own in solved]
        for state, own in zip(states[1:], solved[1:], strict=True):
            parent, share = slopes[state.parent], state.hours / states[state.parent].hours
            parent |= {name: slope - share * own[link_duals(name)] for name, slope in parent.items()}
        gaps = [
            self._gap(state, own, self._parent(state, solved), slope)
            for state, own, slope in zip(states, solved, slopes, strict=True)
        ]
        hours = np.array([state.hours for state in states])
        common = {name: hours * [one.common[name] for one in gaps] for name in gaps[0].common}
        if "margin" in common:  # There is one for all states, and the root is paid for it.
            slope = common["margin"].sum(keepdims=True) - hours[0] * self.is_root
            common["margin"] = TRUSTED_MARGIN * np.abs(solved[0]["margin"]) * slope
        saving, residual = (hours @ [(one.saving, one.priced_residual) for one in gaps]).tolist()
        return Gap(saving, residual, common, tuple(one.controls for one in gaps))

    def _gap(
        self, state: OperatingState, own: StateValues, parent: StateValues, slopes: StateValues
    ) -> Slopes:
        """Return one state's gap per hour. To a unit, the slope of its links is like a slope of its cost."""
        added = Slopes.none(state.grid)
        state = self._totals(state, own).add_slopes(added)
        grid, rules, price = state.grid, self.tree.rules, self.imbalance_price
        if (most := self.allowed_changes(state).get("pg")) is not None:
            linked = np.isfinite(most)
            moves = (own["pg"] - parent["pg"])[linked]
            added.saving += slackness(own[link_duals("pg")][linked], moves, -most[linked], most[linked])
        added.outputs += slopes.get("pg", 0.0) + 1j * (slopes.get("qg", 0.0) + own.get("reactive_pull", 0.0))
        added.voltages += slopes.get("vm", 0.0) + own.get("voltage_pull", 0.0)
        if rules.mending:
            add_sharing_slopes(self.tree, state, own, parent, added)
            Monitored.of(state, own, self.far, self.formulation).add_slopes(
                own, self.far, rules.overload_price, added
            )
            if price is not None:
                added.saving += shedding_saving(state, own, parent, slopes, price * grid.base_mva)
        if len(grid.stores):
            by_stores, on_outputs, on_voltages = storage_saving(self.tree, state, own, slopes["energy"])
            added.outputs[grid.stores.units_in(grid)] += on_outputs
            added.voltages += on_voltages
            added.saving += by_stores
        if len(grid.controls):
            of_links, grid = slopes.get("moves", 0 * own["moves"]), as_set(grid, own["moves"])
            if rules.objective == "margin":  # Its actions are free.
                state = replace(
                    state,
                    grid=replace(state.grid, controls=replace(grid.controls, cost=0 * grid.controls.cost)),
                )
            added.saving += control_saving(
                state, own, parent, of_links, added, self.own_controls, self.far, self.formulation
            )
        grid = as_operated(self.tree, state, grid, own)
        units = grid.generators
        if (slope := added.outputs).any():
            units = replace(
                units, p_cost=units.p_cost.tilted(slope.real), q_cost=units.q_cost.tilted(slope.imag)
            )
        alone = gap(
            in_service(replace(grid, generators=units)),
            self._solution(own).of_service(grid),
            Multipliers.of(own, added.tolls).of_service(grid),
            self.formulation,
            None if rules.mending else price,
            self.far,
            added.voltages,
        )
        added.saving += alone.saving
        added.priced_residual += alone.priced_residual
        return added

    def _parent(self, state: OperatingState, solved: Sequence[StateValues]) -> StateValues:
        return self.tree.carried if state.parent == NO_PARENT else solved[state.parent]


def link_violation(allowed: Mapping[str, Floats], own: StateValues, parent: StateValues) -> float:
    """Return by how much a state's values are further from its parent's than is allowed."""
    excesses = [(np.abs(own[name] - parent[name]) - most).max(initial=0) for name, most in allowed.items()]
    return float(np.max(excesses, initial=0))
