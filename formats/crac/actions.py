"""A CRAC's remedial actions become remedies, and controls for the devices that they move."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, floor, inf

import numpy as np

from tieline.formats.crac.document import CracNetworkAction, CracRangeAction
from tieline.formats.crac.elements import CracElements, CracFault
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case, Device
from tieline.models.grid.controls import CONTROL_KINDS, HVDC, SHIFT
from tieline.models.grid.remedies import SWITCH, NetworkAction, RangeAction, Setting, Usage
from tieline.models.grid.tables import Control, Grid

_Span = tuple[float, float]


class CracActions:
    """It gathers the actions one by one."""

    def __init__(
        self, case: Case, grid: Grid, elements: CracElements, priced: bool, note: Callable[[str, str], None]
    ) -> None:
        """`priced` says that the objective is the actions' cost, so that each cost must be exact."""
        self._case, self._grid, self._elements, self._priced, self._note = case, grid, elements, priced, note
        self._position = {row: at for at, row in enumerate(grid.branches.row.tolist())}
        self.network_actions: list[NetworkAction] = []
        self.range_actions: list[RangeAction] = []
        self.controls: dict[tuple[str, int], Control] = {}
        self._costs: dict[int, float] = {}  # per position, by each phase shifter's row

    def add_network_action(self, action: CracNetworkAction, usage: Usage) -> None:
        settings = [own for name, close in action.switchings() for own in self._switched(name, close)]
        for tap in action.taps:
            device = self._shifter(tap.network_element_id)
            if not 0 <= tap.position - device.first_position < len(device.steps):
                raise CracFault(f"{quoted(tap.network_element_id)} has no position {tap.position}")
            settings.append(Setting(SHIFT.name, device.element, _angle(device, tap.position)))
            self._free(device, (tap.position, tap.position), Usage(preventive=False))
        if not (settings := list(dict.fromkeys(settings))):
            raise CracFault("it changes nothing")
        if len({(own.kind, own.element) for own in settings}) < len(settings):
            raise CracFault("it gives one element two settings")
        cost = action.activation_cost or 0.0
        self.network_actions.append(NetworkAction(action.id, tuple(settings), usage, cost))

    def _switched(self, name: str, close: bool) -> Iterator[Setting]:
        """A tie is opened at its first half, and closed at those that are open."""
        rows, lines = self._elements.branches(name), self._grid.branches
        if any(row not in self._position for row in rows):
            raise CracFault(f"{quoted(name)} is in a part of the grid that is left out")
        if len(rows) == 2 and close:
            rows = [row for row in rows if not lines.status[self._position[row]]] or rows[:1]
        elif len(rows) == 2:
            if lines.b[self._position[rows[1]]]:
                self._note("these open a tie at its first half, and the other stays charged", name)
            rows = rows[:1]
        return (Setting(SWITCH, row, float(close)) for row in rows)

    def add_pst_action(self, action: CracRangeAction, usage: Usage) -> None:
        device = self._shifter(action.network_element_id)
        now = device.first_position + int(np.argmin(np.abs(np.array(device.steps) - self._given(device))))
        if action.initial_tap not in (None, now):
            self._note("as in OpenRAO, the grid's tap position is used, and not the initialTap of", action.id)
        allowed, reach = _spans(action, now)
        allowed = _common(allowed, (device.first_position, device.first_position + len(device.steps) - 1))
        before = _common(allowed, (now + reach[0], now + reach[1]))
        parts = [(usage, allowed, reach)]
        if usage.preventive and reach != (-inf, inf):
            parts = [(Usage(), before, (-inf, inf)), (replace(usage, preventive=False), allowed, reach)]
        for own, (low, high), within in (part for part in parts if part[0] != Usage(preventive=False)):
            if low > high or within[0] > within[1] or (span := (ceil(low), floor(high)))[0] > span[1]:
                raise CracFault("its ranges leave the tap changer no position")
            cost = action.activation_cost or 0.0
            self.range_actions.append(
                RangeAction(action.id, SHIFT.name, device.element, own, span, within, cost)
            )
            self._free(device, span, own)
        self._price(device, self._variation_cost(action))

    def add_hvdc_action(self, action: CracRangeAction, usage: Usage) -> None:
        """The set point counts from side 1 to side 2, and our link runs as its schedule does."""
        row, lines = self._elements.dcline(action.network_element_id), self._grid.dclines
        if not self._elements.in_grid("dcline", row):
            raise CracFault(f"{quoted(action.network_element_id)} is not in service")
        if usage.after or (action.activation_cost and self._priced):
            raise CracFault("an activation cost, or use after some outages only, is not modelled for HVDC")
        at = int(np.flatnonzero(lines.row == row)[0])
        given = float(HVDC.given(self._case, self._grid)[at])
        sign = -1.0 if lines.name[at] in self._case.reversed_links else 1.0
        allowed, reach = _spans(action, sign * given)
        if usage.curative and reach != (-inf, inf):
            raise CracFault(
                "a curative range that is relative to the instant before is not modelled for HVDC"
            )
        low, high = _common(allowed, (sign * given + reach[0], sign * given + reach[1]))
        if not -inf < low <= sign * given <= high < inf:
            raise CracFault(f"its ranges must be finite, and include the schedule of {sign * given:g} MW")
        low, high = sorted((sign * low, sign * high))
        if low < 0 < lines.loss1[at]:
            self._note("as in MATPOWER, the links of these gain power when they run backwards", action.id)
        cost = self._variation_cost(action)
        held = Control(CONTROL_KINDS.index(HVDC), row, lines.name[at], given, low, high, False, False, cost)
        control = self.controls.get((HVDC.name, row), held)
        if (control.low, control.high, control.cost) != (low, high, cost):
            raise CracFault("actions on one HVDC link with different ranges or costs are not modelled")
        self.controls[HVDC.name, row] = control._replace(
            preventive=control.preventive or usage.preventive, curative=control.curative or usage.curative
        )

    def _shifter(self, name: str) -> Device:
        device = self._elements.shifter(name)
        at = self._position.get(device.element)
        if at is None or self._grid.branches.is_breaker[at]:
            raise CracFault(f"{quoted(name)} cannot move, since it is left out or has no impedance")
        return device

    def _given(self, device: Device) -> float:
        return float(np.degrees(self._grid.branches.shift[self._position[device.element]]))

    def _free(self, device: Device, positions: tuple[int, int], usage: Usage) -> None:
        """Widen a phase shifter's control to some positions, and to the states of a usage."""
        given, name = self._given(device), self._grid.branches.name[self._position[device.element]]
        held = Control(CONTROL_KINDS.index(SHIFT), device.element, name, given, given, given, False)
        control = self.controls.get((SHIFT.name, device.element), held)
        angles = [_angle(device, own) for own in range(positions[0], positions[1] + 1)]
        self.controls[SHIFT.name, device.element] = control._replace(
            low=min(control.low, *angles),
            high=max(control.high, *angles),
            preventive=control.preventive or usage.preventive,
            curative=control.curative or usage.curative or bool(usage.after),
            steps=device.steps,
            first_position=device.first_position,
        )

    def _variation_cost(self, action: CracRangeAction) -> float:
        costs = action.variation_costs
        if costs and costs.up != costs.down and self._priced:
            raise CracFault("variation costs that differ between up and down are not modelled")
        return max(costs.up, costs.down) if costs else 0.0

    def _price(self, device: Device, per_position: float) -> None:
        """A CRAC prices a move by the position, and a control by the degree."""
        if self._costs.setdefault(device.element, per_position) != per_position and self._priced:
            raise CracFault("actions on one phase shifter with different variation costs are not modelled")
        if degrees := float(np.abs(np.diff(device.steps)).sum()):
            control = self.controls[SHIFT.name, device.element]
            cost = max(control.cost, per_position * (len(device.steps) - 1) / degrees)
            self.controls[SHIFT.name, device.element] = control._replace(cost=cost)


def _angle(device: Device, position: int) -> float:
    return device.steps[position - device.first_position]


def _common(one: _Span, other: _Span) -> _Span:
    return max(one[0], other[0]), min(one[1], other[1])


def _spans(action: CracRangeAction, given: float) -> tuple[_Span, _Span]:
    """Return the settings that all its ranges allow, and the moves from the instant before."""
    allowed, reach = (-inf, inf), (-inf, inf)
    for own in action.ranges:
        low, high = -inf if own.min is None else own.min, inf if own.max is None else own.max
        if own.range_type == "relativeToPreviousTimeStep":
            raise CracFault("a range that is relative to the time step before is not modelled")
        if own.range_type == "relativeToPreviousInstant":
            reach = _common(reach, (low, high))
        else:
            origin = 0.0 if own.range_type == "absolute" else given
            allowed = _common(allowed, (origin + low, origin + high))
    return allowed, reach
