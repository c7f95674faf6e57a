"""A plan holds a region's discrete choices: the network actions that it takes, and where its controls stand.

A solve takes a plan as given, and finds all that is continuous. States go by their contingencies' numbers.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.remedies import SWITCH, Instant, NetworkAction, RangeAction
from tieline.models.grid.schedule import offers
from tieline.models.grid.states import INTACT, OperatingState
from tieline.models.grid.tables import Controls, Grid

ON_A_STEP = 1e-7  # in the setting's own unit
ALL_VOLTAGES = -1  # in place of a unit, for the voltage set points of all

Place = tuple[int, int]  # a state, and a position among the network actions, the controls or the units
Span = tuple[float, float]


@dataclass(frozen=True)
class ActionPlan:
    taken: frozenset[Place] = frozenset()  # network actions
    ranges: Mapping[Place, Span | None] = field(default_factory=dict)  # of controls. With None, one stays
    resting: frozenset[Place] = frozenset()  # the units that do not use their offers

    @classmethod
    def of_no_moves(cls, grid: Grid) -> "ActionPlan":
        return cls(ranges={(INTACT, k): None for k in range(len(grid.controls))})

    def __or__(self, later: "ActionPlan") -> "ActionPlan":
        return ActionPlan(
            self.taken | later.taken, {**self.ranges, **later.ranges}, self.resting | later.resting
        )

    def actions(self, grid: Grid, number: int) -> list[NetworkAction]:
        """Return the network actions that are taken in one state."""
        return [grid.remedies.network_actions[k] for state, k in sorted(self.taken) if state == number]

    def switched(self, grid: Grid, number: int) -> Grid:
        """Open and close the branches that one state's actions name."""
        settings = [one for action in self.actions(grid, number) for one in action.settings]
        return with_switches(grid, {one.element: one.value > 0 for one in settings if one.kind == SWITCH})

    def applied_to(self, state: OperatingState) -> OperatingState:
        """Return a state after an outage with only the choices that this plan leaves it."""
        grid = self.narrowed(state.grid, state.contingency, state.instant, state.outage)
        held = state.holds_voltages or (state.contingency, ALL_VOLTAGES) in self.resting
        return replace(state, grid=grid, holds_voltages=held)

    def narrowed(self, grid: Grid, number: int, instant: Instant, outage: str) -> Grid:
        """Narrow a grid's controls and offers to what is allowed and chosen in one state."""
        if resting := [unit for state, unit in self.resting if state == number and unit != ALL_VOLTAGES]:
            timing = grid.generators.timing.copy()
            timing[resting] = 0.0
            grid = replace(grid, generators=replace(grid.generators, timing=timing))
        if not len(controls := grid.controls):
            return grid
        intact = [self._preventive(grid, k) for k in range(len(controls))]
        low, high = np.array([own or (at, at) for own, at in zip(intact, controls.given, strict=True)]).T
        preventive, curative = np.array([own is not None for own in intact]), np.zeros(len(controls), bool)
        reach = np.full(len(controls), np.inf)
        for k in range(len(controls)) if instant == "curative" else ():
            if found := self._curative(grid, k, number, outage, (low[k], high[k])):
                curative[k], (low[k], high[k], reach[k]) = True, found
        chosen = replace(controls, low=low, high=high, preventive=preventive, curative=curative, reach=reach)
        return replace(grid, controls=chosen)

    def _preventive(self, grid: Grid, k: int) -> Span | None:
        if (value := self._set_by_action(grid, k, INTACT)) is not None:
            return value, value
        allowed, _ = allowed_range(grid, k, "preventive", "")
        return self.ranges.get((INTACT, k), allowed) if allowed else None

    def _curative(
        self, grid: Grid, k: int, number: int, outage: str, before: Span
    ) -> tuple[float, float, float] | None:
        """Return a control's limits and its reach after an outage, or None if it stays where it was."""
        if (value := self._set_by_action(grid, k, number)) is not None:
            return value, value, np.inf
        allowed, action = allowed_range(grid, k, "curative", outage)
        if not (allowed and (chosen := self.ranges.get((number, k), allowed))):
            return None
        if action is None or np.isinf(action.reach).all():
            return *chosen, np.inf
        steps = np.array(grid.controls.steps[k])
        ends = np.sort([nearest_step(steps, end) for end in before]) + np.array(action.reach)
        within = steps[_between(np.arange(len(steps)), *ends) & _between(steps, *chosen)]
        # Until the preventive position is fixed, the longest step stands for all.
        reach = np.abs(action.reach).max() * np.abs(np.diff(steps)).max() if before[0] < before[1] else np.inf
        return (within.min(), within.max(), reach) if len(within) else None

    def _set_by_action(self, grid: Grid, k: int, number: int) -> float | None:
        settings = (one for action in self.actions(grid, number) for one in action.settings)
        own = device(grid.controls, k)
        return next((one.value for one in settings if (one.kind, one.element) == own), None)


def has_second_state(grid: Grid) -> bool:
    """Tell whether something may be done after an outage, or a CRAC has limits for that time."""
    remedies = grid.remedies
    usages = [action.usage for action in remedies.network_actions]
    later = any(flow.instant == "curative" for flow in remedies.monitored or ())
    moves = grid.controls.curative.any() or np.any(offers(grid.generators, curative=True))
    return bool(later or moves or any(usage.curative or usage.after for usage in usages))


def with_switches(grid: Grid, closed: Mapping[int, bool]) -> Grid:
    """Return the grid with some branches, given by their rows, closed or opened."""
    if not closed:
        return grid
    lines = grid.branches
    opened, shut = ([row for row in closed if closed[row] == state] for state in (False, True))
    status = (lines.status | np.isin(lines.row, shut)) & ~np.isin(lines.row, opened)
    return replace(grid, branches=replace(lines, status=status))


def device(controls: Controls, k: int) -> tuple[str, int]:
    """Return the kind and the element by which remedies name a control."""
    return CONTROL_KINDS[controls.kind[k]].name, int(controls.element[k])


def allowed_range(
    grid: Grid, k: int, instant: Instant, outage: str
) -> tuple[Span | None, RangeAction | None]:
    """Return the settings between which a control may stand in one state, and the action that allows it."""
    controls, steps = grid.controls, np.array(grid.controls.steps[k])
    named = [one for one in grid.remedies.range_actions if (one.kind, one.element) == device(controls, k)]
    action = next((one for one in named if one.usage.allows(instant, outage)), None)
    timely = {"preventive": controls.preventive[k], "curative": controls.curative[k]}.get(instant)
    if not (action if named else timely):
        return None, None
    if not len(steps):
        return (controls.low[k], controls.high[k]), action
    usable = _between(steps, controls.low[k], controls.high[k])
    if action:
        usable &= _between(controls.first_position[k] + np.arange(len(steps)), *action.positions)
    return ((steps[usable].min(), steps[usable].max()) if usable.any() else None), action


def steps_between(steps: Iterable[float], low: float, high: float) -> Floats:
    """Return the settings that lie within a range, in rising order."""
    rising: Floats = np.unique(list(steps))
    return rising[_between(rising, low, high)]


def nearest_step(steps: Floats, setting: float) -> int:
    return int(np.abs(steps - setting).argmin())


def _between(values: Floats | Ints, low: float, high: float) -> Bools:
    return (low - ON_A_STEP <= values) & (values <= high + ON_A_STEP)
