"""A region lists its actions: all that a solution does, or assumes, beyond what happens by itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Floats, Ints, Texts
from tieline.models.grid.controls import CONTROL_KINDS, HVDC, of_kind, scales
from tieline.models.grid.plans import ActionPlan, allowed_range, device, nearest_step
from tieline.models.grid.remedies import SWITCH, NetworkAction
from tieline.models.grid.schedule import VoltageTargets
from tieline.models.grid.states import LinkingRules, OperatingState, StateValues
from tieline.models.grid.tables import Grid, positions
from tieline.models.opf.components.buses import real_imbalance
from tieline.models.opf.components.component import ResultTable, SolvedState, result_table, table_of_rows
from tieline.models.opf.components.controls import LEAST_EFFECT, moved

COLUMNS = ("action", "kind", "element", "before", "after", "cost", "position")
# p.u. A set point that nothing prefers ends this near to the given one. A curative one must be exact.
LEAST_PREVENTIVE_VOLTAGE, LEAST_CURATIVE_VOLTAGE = 1e-3, 1e-5
AT_A_STEP = 1e-6  # in the setting's own unit


@dataclass(frozen=True)
class StateActions:
    """These are the actions of one state. A curative one sets out from the `intact` grid's solution."""

    state: OperatingState
    solved: SolvedState
    intact: StateValues
    rules: LinkingRules
    plan: ActionPlan
    before: Grid  # as it was before this state's network actions
    imbalance_price: float | None

    def tables(self) -> Iterator[ResultTable]:
        yield from (self._switches(), self._controls())
        yield from self._preventive() if self.state.intact else self._curative()
        if self.imbalance_price:
            yield self._shedding(self.imbalance_price)

    def cost_of_use(self) -> float:
        """Return what is paid once for each action that is taken, however far it moves."""
        taken = self.plan.actions(self.state.grid, self.state.contingency)
        if not self.state.grid.remedies.range_actions:
            return sum(action.cost for action in taken)
        used = (
            allowed_range(self.state.grid, k, self.state.instant, self.state.outage)[1] for k in self._moved()
        )
        return sum(action.cost for action in taken) + sum(one.activation_cost for one in used if one)

    def _switches(self) -> ResultTable:
        lines, rows = self.before.branches, []
        for action in self.plan.actions(self.state.grid, self.state.contingency):
            cost = action.cost
            for one in (one for one in action.settings if one.kind == SWITCH):
                (at,) = positions(lines.row, np.array([one.element]))
                if at >= 0 and lines.status[at] != bool(one.value):
                    element = lines.name[at] or one.element
                    rows.append((action.name, SWITCH, element, 1.0 - one.value, float(one.value), cost, None))
                    cost = 0.0
        return table_of_rows(COLUMNS, rows)

    def _moved(self) -> list[int]:
        if not len(self.state.grid.controls):
            return []
        listed = moved(self.solved, None if self.state.intact else self.intact)
        return list(np.flatnonzero(listed & (self.state.grid.controls.curative | self.state.intact)).tolist())

    def _controls(self) -> ResultTable:
        grid, state, rows = self.state.grid, self.state, []
        controls, scale, taken = grid.controls, scales(grid), self.plan.actions(grid, state.contingency)
        for k in self._moved():
            kind, number, steps = CONTROL_KINDS[controls.kind[k]], int(controls.element[k]), controls.steps[k]
            before, _ = _setting(grid, k, 0.0 if state.intact else self.intact["moves"][k] * scale[k])
            after, position = _setting(grid, k, self.solved.values["moves"][k] * scale[k])
            name, cost = controls.name[k] or f"{kind.noun} {number}", controls.cost[k] * abs(after - before)
            whole = next(
                (a for a in taken if device(controls, k) in [(s.kind, s.element) for s in a.settings]), None
            )
            if whole:
                name, cost = (
                    whole.name,
                    cost + whole.cost * (whole.settings[0].element == number and not _switches_in(whole)),
                )
            elif len(steps) and (action := allowed_range(grid, k, state.instant, state.outage)[1]):
                name, cost = action.name, cost + action.activation_cost
            rows.append((name, kind.name, controls.name[k] or number, before, after, float(cost), position))
        return table_of_rows(COLUMNS, rows)

    def _preventive(self) -> Iterator[ResultTable]:
        """The least cost and the least losses dispatch from nothing, so their units take no actions."""
        rules, grid, values = self.rules, self.state.grid, self.solved.values
        if rules.objective == "redispatch" or (rules.mending and rules.offered):
            yield self._redispatch(grid.generators.p_set, values["pg"])
        chosen = rules.objective == "redispatch" or rules.mending
        if chosen and not self.state.holds_voltages and self.solved.family == "ac":
            targets = VoltageTargets.of(grid)
            given = np.append(targets.value, np.nan)[targets.group]
            found = np.append(values["vm"][targets.bus], np.nan)[targets.group]
            yield self._of_units(
                "voltage", np.abs(found - given) > LEAST_PREVENTIVE_VOLTAGE, given, found, 0.0
            )

    def _curative(self) -> Iterator[ResultTable]:
        grid, values, intact = self.state.grid, self.solved.values, self.intact
        units, at = grid.generators, positions(grid.buses.number, grid.generators.bus)
        free = values["dark"][at] > 0 if "dark" in values else np.zeros(len(units), dtype=np.bool_)
        after = (
            np.where(free, values["pg"], intact["pg"] + values["curative"])
            if self.rules.mending
            else values["pg"]
        )
        yield self._redispatch(intact["pg"], after)
        if self.solved.family != "dc":
            was, now = intact["vm"][at], values["vm"][at]
            changed = (np.abs(now - was) > LEAST_CURATIVE_VOLTAGE) | ~(units.v_set > 0)
            chosen = (free | (not self.state.holds_voltages)) & (units.qmin < units.qmax) & changed
            yield self._of_units("voltage", chosen, was, now, 0.0)
        if len(grid.dclines) and not self.rules.mending:
            yield from self._dc_lines()

    def _redispatch(self, before: Floats, after: Floats) -> ResultTable:
        units, move, base = self.state.grid.generators, after - before, self.state.grid.base_mva
        cost = np.nan_to_num(np.where(move > 0, units.up_price, units.down_price)) * np.abs(move)
        listed = np.abs(move) > LEAST_EFFECT
        return self._of_units("redispatch", listed, before * base, after * base, cost * self.rules.mending)

    def _of_units(
        self, kind: str, listed: Bools, before: Floats, after: Floats, cost: Floats | float
    ) -> ResultTable:
        grid, units = self.state.grid, self.state.grid.generators
        listed = (
            listed
            & units.status
            & (units.row > 0)
            & grid.buses.status[positions(grid.buses.number, units.bus)]
        )
        return _table(listed, kind, "generator", units.name, units.row, before, after, cost)

    def _dc_lines(self) -> Iterator[ResultTable]:
        """A line that is no control may still be free after an outage, and so may its converters."""
        grid, lines, values, intact = (
            self.state.grid,
            self.state.grid.dclines,
            self.solved.values,
            self.intact,
        )
        changed = (np.abs(values["dclines"] - intact["dclines"]) > LEAST_EFFECT) & self.solved.elements[
            "dclines"
        ].owned
        free = HVDC.in_service(lines) & ~np.isin(np.arange(len(lines)), of_kind(grid, HVDC)[1])
        was, now = (own["dclines"][0] * grid.base_mva for own in (intact, values))
        yield _table(changed[0] & free, "hvdc", "dcline", lines.name, lines.row, was, now, 0.0)
        nodes = self.solved.elements["nodes"].keys
        for row, bus, able in (
            (1, lines.from_bus, lines.qf_min < lines.qf_max),
            (3, lines.to_bus, lines.qt_min < lines.qt_max),
        ):
            was, now = (own["vm"][positions(nodes, bus)] for own in (intact, values))
            table = _table(changed[row] & able, "voltage", "dcline", lines.name, lines.row, was, now, 0.0)
            ends = bus[changed[row] & able]
            yield table | {
                "action": [f"{name} at bus {end}" for name, end in zip(table["action"], ends, strict=True)]
            }

    def _shedding(self, price: float) -> ResultTable:
        buses, base, values = self.state.grid.buses, self.state.grid.base_mva, self.solved.values
        lasting = self.rules.mending and not self.state.intact
        earlier = self.intact["imbalance"] * lasting * buses.status
        new = real_imbalance({**values, "imbalance": values["imbalance"] - earlier}) * base
        served, size = (buses.pd - earlier[0]) * base, np.abs(new).sum(axis=0)
        listed = size > LEAST_EFFECT * base / 10
        return _table(
            listed, "shedding", "bus", buses.name, buses.number, served, served - new[0], price * size
        )


def _switches_in(action: NetworkAction) -> bool:
    return any(one.kind == SWITCH for one in action.settings)


def _setting(grid: Grid, k: int, move: float) -> tuple[float, int | None]:
    """Return where a control stands after a move, and its position if that is a numbered step."""
    controls = grid.controls
    setting, steps = float(controls.given[k] + move), np.array(controls.steps[k])
    if not len(steps) or abs(steps[at := nearest_step(steps, setting)] - setting) > AT_A_STEP:
        return setting, None
    return float(steps[at]), None if np.isnan(first := controls.first_position[k]) else int(first) + at


def _table(
    listed: Bools,
    kind: str,
    noun: str,
    names: Texts,
    numbers: Ints,
    before: Floats,
    after: Floats,
    cost: Floats | float,
) -> ResultTable:
    named = list(zip(names[listed].tolist(), numbers[listed].tolist(), strict=True))
    return {
        "action": [name or f"{noun} {number}" for name, number in named],
        "kind": [kind] * len(named),
        "element": [name or number for name, number in named],
        "position": [None] * len(named),
    } | result_table(listed, before=before, after=after, cost=cost + np.zeros(len(listed)))
