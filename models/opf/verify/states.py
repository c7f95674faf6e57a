"""The check of a whole tree of states joins the check of each state's network to those of its devices."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.controls import as_set
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import NO_PARENT, OperatingState, StateTree, StateValues
from tieline.models.grid.topology import in_service
from tieline.models.opf.solution import Multipliers, Solution, link_duals
from tieline.models.opf.verify.controls import allowed_moves, control_saving, move_limits
from tieline.models.opf.verify.families import family_of, physics_of
from tieline.models.opf.verify.feasibility import violation
from tieline.models.opf.verify.optimality import Gap, gap, slackness
from tieline.models.opf.verify.physics import beyond
from tieline.models.opf.verify.redispatch import allowed_redispatch
from tieline.models.opf.verify.reserves import reserve_excesses
from tieline.models.opf.verify.slopes import Slopes
from tieline.models.opf.verify.storage import storage_excesses, storage_saving
from tieline.models.opf.verify.totals import TotalsCheck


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
            excesses.append(beyond(low, own["moves"], high))
        if len(grid.stores):
            reactive = physics_of(self.formulation)(grid, self.far, solution).reactive
            excesses += storage_excesses(self.tree, state, own, parent, reactive)
        worst = float(np.concatenate(excesses).max())
        alone = violation(in_service(grid), solution.of_service(grid), self.formulation, self.far)
        return np.inf if np.isnan(worst) else max(worst, alone)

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
        allowed = {"pg": allowed_redispatch(self.tree, state)}
        if len(state.grid.controls) and not state.intact:
            allowed["moves"] = allowed_moves(state, family_of(self.formulation))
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
        return Gap(*([state.hours for state in states] @ np.array([astuple(one) for one in gaps])).tolist())

    def _gap(self, state: OperatingState, own: StateValues, parent: StateValues, slopes: StateValues) -> Gap:
        """Return one state's gap per hour. To a unit, the slope of its links is like a slope of its cost."""
        added = Slopes.none(state.grid)
        state = self._totals(state, own).add_slopes(added)
        grid, units = state.grid, state.grid.generators
        if (most := self.allowed_changes(state).get("pg")) is not None:
            linked = np.isfinite(most)
            moves = (own["pg"] - parent["pg"])[linked]
            added.saving += slackness(own[link_duals("pg")][linked], moves, -most[linked], most[linked])
        added.outputs += slopes.get("pg", 0.0)
        if len(grid.stores):
            by_stores, on_outputs, on_voltages = storage_saving(self.tree, state, own, slopes["energy"])
            added.outputs[grid.stores.units_in(grid)] += on_outputs
            added.voltages += on_voltages
            added.saving += by_stores
        if len(grid.controls):
            of_links, grid = slopes.get("moves", 0 * own["moves"]), as_set(grid, own["moves"])
            added.saving += control_saving(
                state, own, parent, of_links, added.tolls, self.far, self.formulation
            )
        if (slope := added.outputs).any():
            units = replace(
                units, p_cost=units.p_cost.tilted(slope.real), q_cost=units.q_cost.tilted(slope.imag)
            )
        alone = gap(
            in_service(replace(grid, generators=units)),
            Solution.of(own).of_service(grid),
            Multipliers.of(own, added.tolls).of_service(grid),
            self.formulation,
            self.imbalance_price,
            self.far,
            added.voltages,
        )
        return Gap(alone.saving + added.saving, alone.priced_residual + added.priced_residual)

    def _parent(self, state: OperatingState, solved: Sequence[StateValues]) -> StateValues:
        return self.tree.carried if state.parent == NO_PARENT else solved[state.parent]


def link_violation(allowed: Mapping[str, Floats], own: StateValues, parent: StateValues) -> float:
    """Return by how much a state's values are further from its parent's than is allowed."""
    excesses = [(np.abs(own[name] - parent[name]) - most).max(initial=0) for name, most in allowed.items()]
    return float(np.max(excesses, initial=0))
