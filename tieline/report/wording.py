"""This module puts equipment, actions and violations into the words of a control room."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tieline.report.shedding import SMALLEST_IMBALANCE, Element, ShedLoad, megawatts
from tieline.result import ActionRow, Result, ViolationRow

Row = TypeVar("Row", ActionRow, ViolationRow)

MOST_ROUTINE = 3  # More free moves of units than this, in one state, are told in one line.
INTACT_GRID = "In the intact grid"


@dataclass(frozen=True)
class StateLines:
    """These are some lines about one state of the grid."""

    heading: str
    lines: Sequence[str]
    cost: float = 0.0


@dataclass(frozen=True)
class StateList:
    states: Sequence[StateLines]
    rest: str = ""  # says how much was left out


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def signed(value: float | None, digits: int) -> str:
    """Spell a number with a true minus sign, and with no zeros at its end."""
    text = "?" if value is None else f"{value:z,.{digits}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if "." in text else text


class Vocabulary:
    """It calls equipment by its title where the result has one, and else by its name or its number."""

    def __init__(self, result: Result | None = None) -> None:
        self._titles: dict[tuple[str, Element | None], str] = {}
        if result is None:
            return
        for noun, rows, key in (
            ("bus", result.buses, "bus"),
            ("unit", result.generators, "row"),
            ("branch", result.branches, "row"),
        ):
            for row in rows:
                if known := row.title or row.name:
                    self._titles[noun, getattr(row, key)] = self._titles[noun, row.name] = known

    def of(self, noun: str, element: Element | None) -> str:
        return self._titles.get((noun, element)) or (
            element if isinstance(element, str) else f"{noun} {element}"
        )

    def outage(self, contingency: str) -> str:
        return self._titles.get(("branch", contingency), contingency)

    def state(self, contingency: str | None, intact: str = INTACT_GRID) -> str:
        return intact if contingency is None else f"If {self.outage(contingency)} fails"

    def action(self, row: ActionRow) -> str:
        """Return an action as an order. Its own name follows, if a CRAC has given it one."""
        is_elements = row.action == str(row.element) or (
            isinstance(row.element, int) and row.action.endswith(f" {row.element}")
        )
        return self._order(row) + ("" if is_elements else f" ({row.action})")

    def _order(self, row: ActionRow) -> str:
        move = (row.after or 0.0) - (row.before or 0.0)
        verb = "Raise" if move > 0 else "Lower"

        def span(digits: int, unit: str, position: str = "tap") -> str:
            while digits < 6 and signed(row.before, digits) == signed(row.after, digits):
                digits += 1
            step = "" if row.position is None else f"to {position} {signed(row.position, 0)}, "
            return f"{step}from {signed(row.before, digits)}{unit} to {signed(row.after, digits)}{unit}"

        match row.kind:
            case "switch":
                return f"{'Close' if row.after else 'Open'} {self.of('branch', row.element)}"
            case "shift":
                return f"Move phase shifter {self.of('branch', row.element)} {span(2, '°')}"
            case "tap":
                return f"Move the ratio of transformer {self.of('branch', row.element)} {span(4, '')}"
            case "shunt":
                shunt = row.element if isinstance(row.element, str) else f"at {self.of('bus', row.element)}"
                return f"Move the shunt {shunt} {span(1, ' MVAr', 'step')}"
            case "hvdc":
                return f"Move the flow on {self.of('DC line', row.element)} {span(1, ' MW')}"
            case "redispatch":
                return f"{verb} {self.of('unit', row.element)} by {megawatts(abs(move))}, {span(1, ' MW')}"
            case "voltage":
                return f"{verb} the voltage of {self.of('unit', row.element)} {span(3, ' p.u.')}"
            case "shedding" if move <= 0:
                return f"Shed {megawatts(-move)} of load at {self.of('bus', row.element)}"
            case "shedding":
                return f"Take {megawatts(move)} more at {self.of('bus', row.element)}"
        return f"Move {row.kind} {row.element} {span(4, '')}"

    def violation(self, row: ViolationRow) -> str:
        if row.kind == "diverged":
            return "The load flow has no solution"
        where = "" if row.region is None else f", in region {row.region},"
        if row.kind == "voltage":
            side = "above" if (row.value or 0.0) > (row.limit or 0.0) else "below"
            return (
                f"The voltage at {self.of('bus', row.element)}{where} is {signed(row.value, 4)} p.u., "
                f"{side} its limit of {signed(row.limit, 4)}"
            )
        unit = f" {row.unit}" if row.unit else ""
        return (
            f"The loading of {self.of('branch', row.element)}{where} is {signed(row.loading_percent, 1)}%: "
            f"{signed(row.value, 1)}{unit} against {signed(row.limit, 1)}{unit}"
            + ", and over its temporary limit too"
            * bool(row.temporary and row.contingency is not None)
        )


def action_list(actions: Sequence[ActionRow], words: Vocabulary, most_states: int, most: int) -> StateList:
    """List the preventive actions, and then the outages: first those that shed load, and then the dearest."""

    def weight(row: ActionRow) -> tuple[bool, float, bool]:
        return row.kind == "shedding", abs(row.cost or 0.0), not _is_routine(row)

    def lines(rows: list[ActionRow]) -> list[str]:
        told = []
        for kind, in_one_line in (("redispatch", _redispatch_in_all), ("voltage", _voltages_in_all)):
            if len(routine := [row for row in rows if row.kind == kind and _is_routine(row)]) > MOST_ROUTINE:
                told.append(in_one_line(routine))
                rows = [row for row in rows if row.kind != kind or not _is_routine(row)]
        return [*_first(sorted(rows, key=weight, reverse=True), words.action, most), *told]

    states, rest = _worst_states(actions, weight, most_states, "action")
    return StateList(
        [
            StateLines(words.state(state, "Now, before any outage"), lines(rows), cost_of(rows))
            for state, rows in states
        ],
        rest,
    )


def violation_list(rows: Sequence[ViolationRow], words: Vocabulary, most_states: int, most: int) -> StateList:
    states, rest = _worst_states(rows, severity, most_states, "violation")
    return StateList(
        [
            StateLines(
                words.state(state), _first(sorted(own, key=severity, reverse=True), words.violation, most)
            )
            for state, own in states
        ],
        rest,
    )


def shedding_list(shed: Sequence[ShedLoad], words: Vocabulary, most_states: int, most: int) -> StateList:
    def lines(state: ShedLoad) -> list[str]:
        buses = [bus for bus, mw in state.buses.items() if mw >= SMALLEST_IMBALANCE / 2]
        return _first(buses, lambda bus: f"{megawatts(state.buses[bus])} at {words.of('bus', bus)}", most)

    more = len(shed) - most_states
    return StateList(
        [StateLines(f"{words.state(s.contingency)}: {s.amount}", lines(s)) for s in shed[:most_states]],
        f"… and less after {counted(more, 'more outage')}" if more > 0 else "",
    )


def cost_of(actions: Iterable[ActionRow]) -> float:
    return sum(row.cost or 0.0 for row in actions)


def severity(row: ViolationRow) -> tuple[bool, float, float]:
    """A load flow with no solution is worst. Then come the overloads, and then the voltages."""
    return row.kind == "diverged", row.loading_percent or 0.0, abs((row.value or 0.0) - (row.limit or 0.0))


def _is_routine(row: ActionRow) -> bool:
    return row.kind in ("voltage", "redispatch") and not row.cost


def _redispatch_in_all(rows: Sequence[ActionRow]) -> str:
    moves = [(row.after or 0.0) - (row.before or 0.0) for row in rows]
    up, down = (megawatts(sum(max(sign * move, 0.0) for move in moves)) for sign in (1, -1))
    return f"Redispatch {len(rows):,} units, by {up} up and {down} down in all"


def _voltages_in_all(rows: Sequence[ActionRow]) -> str:
    largest = max(abs((row.after or 0.0) - (row.before or 0.0)) for row in rows)
    return f"Move the voltage of {len(rows):,} units, by up to {signed(largest, 4)} p.u."


Item = TypeVar("Item")


def _first(items: Sequence[Item], spell: Callable[[Item], str], most: int) -> list[str]:
    return [*map(spell, items[:most]), *[f"… and {len(items) - most:,} more"] * (len(items) > most)]


def _worst_states(
    rows: Iterable[Row], weight: Callable[[Row], tuple[float, ...]], most: int, noun: str
) -> tuple[list[tuple[str | None, list[Row]]], str]:
    """Group rows by state, with the intact grid first and then by their heaviest row, and count the rest."""
    groups: dict[str | None, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row.contingency].append(row)
    ranked = sorted(groups.items(), key=lambda own: (own[0] is None, max(map(weight, own[1]))), reverse=True)
    left = sum(len(own) for _, own in ranked[most:])
    rest = f"… and {counted(left, f'more {noun}')} after {counted(len(ranked) - most, 'more outage')}"
    return ranked[:most], rest if left else ""
