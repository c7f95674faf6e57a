"""A region proposes discrete choices from its own solution, and tells the coordinator only their numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.errors import TielineError
from tieline.models.grid.controls import acting, scales
from tieline.models.grid.plans import (
    ALL_VOLTAGES,
    ON_A_STEP,
    ActionPlan,
    Place,
    allowed_range,
    steps_between,
)
from tieline.models.grid.remedies import SWITCH, NetworkAction
from tieline.models.grid.states import OperatingState, StateTree, StateValues
from tieline.models.grid.tables import Controls, positions
from tieline.models.opf.components.component import SolvedState
from tieline.models.opf.components.controls import LEAST_EFFECT, moved
from tieline.models.opf.components.monitoring import monitored_duals
from tieline.models.opf.verify.physics import branch_ends
from tieline.protocol.operation import Reviewed

NEARLY_ON_A_STEP, ON_THE_STEP = 0.2, 0.01  # as shares of a step
LEAST_PRICE = 1e-4  # in cost scales. A state with no higher price holds nothing back

Solved = Sequence[tuple[OperatingState, SolvedState]]  # the intact state comes first


class Choices:
    """It numbers the choices of one solve, each of which is a part of a plan."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls  # as the region's files have them
        self._known: list[ActionPlan] = []
        self._stakes: dict[Place, float] = {}  # the most that one step of a control was seen to be worth

    def plan(self, numbers: Sequence[int]) -> ActionPlan:
        if not all(0 <= number < len(self._known) for number in numbers):
            raise TielineError("only a choice that was proposed can be adopted")
        plan = ActionPlan()
        for number in numbers:
            plan |= self._known[number]
        return plan

    def propose(
        self,
        found: Reviewed,
        plan: ActionPlan,
        tree: StateTree,
        solved: Solved,
        slopes: Sequence[Floats],
        least: float,
    ) -> Reviewed:
        """Add proposals to a review. `slopes` are the cost's in each state's controls, and `least` is a
        price that is too low to matter.
        """
        binding = {state.contingency for state, own in solved if state.intact or _binds(own.values, least)}
        switches = {
            self._number(ActionPlan(taken=frozenset({(state.contingency, k)}))): gain
            for state, own in solved
            for k, gain in _switches(plan, state, own, state.contingency in binding)
        }
        undone = tuple(map(self._number, _undoing(tree, solved, self._controls)))
        found = replace(found, switches=tuple(switches), gains=tuple(switches.values()), undone=undone)
        return self._with_steps(found, solved, slopes, binding)

    def _with_steps(
        self, found: Reviewed, solved: Solved, slopes: Sequence[Floats], binding: set[int]
    ) -> Reviewed:
        loose: dict[Place, tuple[float, Floats]] = {}  # where each stands among its steps, and those steps
        for (state, own), slope in zip(solved, slopes, strict=True):
            controls, scale = state.grid.controls, scales(state.grid)
            for k in np.flatnonzero(_free(state, own)).tolist():
                place, steps = (state.contingency, k), np.unique(controls.steps[k])
                if len(steps) > 1:
                    worth = abs(slope[k]) * np.diff(steps).mean() / scale[k]
                    self._stakes[place] = max(self._stakes.get(place, 0.0), worth)
                if len(steps) and controls.low[k] < controls.high[k]:
                    steps = steps_between(steps, controls.low[k], controls.high[k])
                    setting = controls.given[k] + own.values["moves"][k] * scale[k]
                    loose[place] = float(np.interp(setting, steps, np.arange(len(steps)))), steps
        if not loose:
            return found
        off = {place: abs(at - round(at)) for place, (at, _) in loose.items()}
        early = [place for place in loose if place[0] == solved[0][0].contingency]
        nearest = sorted(early or loose, key=off.__getitem__)
        fixed = [
            place
            for k, place in enumerate(nearest)
            if 3 * k < len(nearest) or off[place] < NEARLY_ON_A_STEP or place[0] not in binding
        ]
        ranges = {p: (float(loose[p][1][round(loose[p][0])]),) * 2 for p in fixed}
        found = replace(found, rounded=self._number(ActionPlan(ranges=ranges)), preventive=bool(early))
        stakes = {
            p: off[p] * (self._stakes.get(p, 0.0) + ON_A_STEP)
            for p in loose
            if off[p] > ON_THE_STEP and p[0] in binding
        }
        if not stakes:
            return found
        place = max(stakes, key=stakes.__getitem__)
        at, steps = loose[place]
        halves = ((steps[0], steps[int(at)]), (steps[int(at) + 1], steps[-1]))
        numbers = tuple(self._number(ActionPlan(ranges={place: half})) for half in halves)
        return replace(found, halves=numbers, stake=stakes[place])

    def _number(self, choice: ActionPlan) -> int:
        if choice not in self._known:
            self._known.append(choice)
        return self._known.index(choice)


def _free(state: OperatingState, own: SolvedState) -> Bools:
    """Tell which of the region's own controls may be set in a state."""
    controls = state.grid.controls
    timely = controls.preventive if state.intact else controls.curative
    return timely & own.elements["controls"].owned & acting(state.grid, own.family)


def _binds(values: StateValues, least: float) -> bool:
    names = ("prices", "flows", "monitored", "voltage_duals")
    return any(np.abs(values[name]).max(initial=0) > least for name in names if name in values)


def _switches(
    plan: ActionPlan, state: OperatingState, own: SolvedState, binds: bool
) -> Iterator[tuple[int, float]]:
    """Yield the network actions that may be taken or dropped in a state, each with what it may gain."""
    grid, number = state.grid, state.contingency
    used = {(one.kind, one.element) for action in plan.actions(grid, number) for one in action.settings}
    for k, action in enumerate(grid.remedies.network_actions):
        if (number, k) in plan.taken:
            yield k, 0.0
        elif binds and action.usage.allows(state.instant, state.outage):
            conflicts = any((one.kind, one.element) in used for one in action.settings)
            if not conflicts and (gain := _gain(action, own)) is not None:
                yield k, gain - action.cost


def _gain(action: NetworkAction, own: SolvedState) -> float | None:
    """Return what an action would gain at the present prices, or None if it changes nothing.

    A branch that opens stops carrying power from its cheap end to its dear one, and no longer has a limit.
    One that closes is taken to carry half of what the angle across it drives, up to its rating.
    """
    lines, values, gains = own.grid.branches, own.values, []
    start, end = branch_ends(own.grid, own.far)
    for one in action.settings:
        (at,) = positions(lines.row, np.array([one.element]))
        if one.kind != SWITCH:
            gains.append(0.0)
        elif at >= 0 and lines.status[at] != bool(one.value):
            spread = values["prices"][0, end[at]] - values["prices"][0, start[at]]
            if one.value:
                driven = (values["va"][start[at]] - values["va"][end[at]]) / max(abs(lines.x[at]), 1e-2) / 2
                gains.append(spread * np.clip(driven, -lines.rate[at], lines.rate[at]))
            else:
                limits = values["flows"][:, at].sum() + monitored_duals(values)[at]
                gains.append(limits * abs(flow := values["branches"][0, at]) - spread * flow)
    return float(np.nan_to_num(sum(gains))) if gains else None


def _undoing(tree: StateTree, solved: Solved, given: Controls) -> Iterator[ActionPlan]:
    """Yield a choice for each action that no price keeps from being taken without need."""
    rules, intact = tree.rules, solved[0][1].values
    for state, own in solved:
        grid, number, controls = state.grid, state.contingency, state.grid.controls
        for k in np.flatnonzero(_free(state, own) & moved(own, None if state.intact else intact)).tolist():
            allowed, action = allowed_range(grid, k, state.instant, state.outage)
            may_stay = action or not state.intact or _may_stay(given, k)
            priced = (
                controls.cost[k] and rules.objective != "margin" and not (action and action.activation_cost)
            )
            if allowed and may_stay and not priced and (rules.mending or len(controls.steps[k])):
                yield ActionPlan(ranges={(number, k): None})
        if not rules.mending or state.instant == "outage":
            continue
        units = grid.generators
        move = own.values["pg"] - units.p_set if state.intact else own.values["curative"]
        free = np.where(move > 0, units.up_price, units.down_price) == 0
        unpriced = (free | (rules.objective == "margin")) & (rules.offered or not state.intact)
        for k in np.flatnonzero(units.status & unpriced & (np.abs(move) > LEAST_EFFECT)).tolist():
            yield ActionPlan(resting=frozenset({(number, k)}))
        if not (state.intact or state.holds_voltages) and own.family == "ac":
            yield ActionPlan(resting=frozenset({(number, ALL_VOLTAGES)}))


def _may_stay(controls: Controls, k: int) -> bool:
    """Tell whether a control's given setting is one that its file allows."""
    steps = controls.steps[k]
    on_a_step = not len(steps) or len(steps_between(steps, controls.given[k], controls.given[k]))
    return bool(
        on_a_step and controls.low[k] - ON_A_STEP <= controls.given[k] <= controls.high[k] + ON_A_STEP
    )
