"""A briefing is what a manager asks first: is the grid secure, what does that cost, and is load shed?

The console's summary and the report both open with it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from tieline.coordinator.series.table import StepRow
from tieline.report.shedding import SMALLEST_IMBALANCE, ShedLoad, megawatts, shed_load
from tieline.report.wording import Vocabulary, cost_of, counted, signed
from tieline.result import LoadingRow, Result

Tone = Literal["good", "bad", "plain"]

# What the objective is, by the goal that was sought. A result of an earlier release names no goal.
_CAPTIONS = {
    "cost": "Cost per hour",
    "actions": "Cost of the actions, per hour",
    "losses": "Total generation, MW",
    "redispatch": "Squared moves, MW²",
}
_NOT_MONEY = {
    "losses": "The objective is not money: it is the total generation, which is least where the losses are.",
    "redispatch": "The objective is not money: it is the sum of the squares of the units' moves.",
    "margin": "The objective is not money: it is the smallest margin that any monitored flow has left.",
    None: "This result does not say what was minimised. The objective is money per hour, unless losses or "
    "redispatch were asked for.",
}
_FREE_VOLTAGES = "The solution assumes that the units' voltages are chosen anew after each outage."
MONEY_GOALS = ("cost", "actions")
OPERATORS_GOALS = ("assess", "actions", "margin")


@dataclass(frozen=True)
class Briefing:
    verdict: str
    tone: Tone
    notes: Sequence[str]  # whole sentences, which qualify the verdict
    figures: Mapping[str, str]  # by caption


def is_operators_job(result: Result) -> bool:
    return result.secure is not None or bool(result.contingencies) or result.goal in OPERATORS_GOALS


def has_answer(result: Result) -> bool:
    """Tell whether a result is a solution, or else the best that a search for actions found."""
    is_best_found = result.status == "infeasible" and result.secure is False
    return result.converged or (is_best_found and bool(result.violations or result.goal == "actions"))


def brief(result: Result, formulation: str | None = None) -> Briefing:
    if not has_answer(result):
        known = "Not secure, and no solution." if result.secure is False else "No solution."
        return Briefing(f"{known} {result.message}", "bad", [], {})
    shed = shed_load(result)
    most = max(shed, key=lambda state: state.mw).amount if shed else ""
    figures = _price_figures(result, formulation)
    if shed or (is_operators_job(result) and result.goal != "assess"):
        figures["Load shed"] = most or "none"
    figures |= operating_figures(result)
    intact_mw = sum(state.mw for state in shed if state.contingency is None)
    for unit, size, told in (("MW", result.imbalance_mw, intact_mw), ("MVAr", result.imbalance_mvar, 0.0)):
        if (size or 0.0) - told >= SMALLEST_IMBALANCE:
            figures[f"Imbalance, {unit}"] = f"{size:,.2f}"
    return Briefing(*_verdict(result, most), _notes(result, shed), figures)


def _verdict(result: Result, shed: str) -> tuple[str, Tone]:
    if result.secure is False:
        causes = [_where_broken(result)] * bool(result.violations) + [f"{shed} of load is shed"] * bool(shed)
        return f"Not secure{': ' * bool(causes)}{', and '.join(causes)}.", "bad"
    if shed and result.secure:
        return f"Secure only by shedding {shed} of load.", "bad"
    if shed:
        return f"{shed[0].upper()}{shed[1:]} of load is shed.", "bad"
    lacks = [result.imbalance_mw, result.imbalance_mvar]
    lacks += [size for row in result.contingencies for size in (row.imbalance_mw, row.imbalance_mvar)]
    if max(size or 0.0 for size in lacks) >= SMALLEST_IMBALANCE:
        return "No load is shed, but the grid is out of balance.", "bad"
    against = f" against {counted(len(result.contingencies), 'outage')}" * bool(result.contingencies)
    if not result.secure:
        return f"Solved{against}.", "plain"
    if result.goal == "assess":
        return f"The schedule is secure{against}.", "good"
    if result.actions:
        return f"Secure{against}, with {counted(len(result.actions), 'action')}.", "good"
    is_unchanged = bool(result.buses) and result.goal in OPERATORS_GOALS
    return f"Secure{against}.{' No action is needed.' * is_unchanged}", "good"


def _where_broken(result: Result) -> str:
    states = {row.contingency for row in result.violations}
    # An outage whose load flow diverged has a violation, but no row of its own.
    lost = {row.contingency for row in result.violations if row.kind == "diverged"} - {None}
    rowless = lost - {row.contingency for row in result.contingencies}
    after, checked = len(states - {None}), len(result.contingencies) + len(rowless)
    outages = f"{after:,} of {checked:,} outages" if checked > after else counted(after, "outage")
    places = ["in the intact grid"] * (None in states) + [f"after {outages}"] * bool(after)
    return f"limits are {'' if result.goal == 'assess' else 'still '}broken {' and '.join(places)}"


def _notes(result: Result, shed: Sequence[ShedLoad]) -> list[str]:
    notes = [_shedding_note(shed, Vocabulary(result))] if shed else []
    if not result.converged:
        notes.append("What follows is the best that was found, and is no solution.")
    elif result.goal in _NOT_MONEY:
        notes.append(_NOT_MONEY[result.goal])
    elif shed and result.goal in MONEY_GOALS:
        notes.append("The cost includes the price of that.")
    if result.contingencies and result.voltages in (None, "free"):
        notes.append(_FREE_VOLTAGES)
    if is_operators_job(result) and not result.contingencies:
        notes.append("The result lists no outage.")
    if is_operators_job(result) and not result.buses:
        notes.append("The actions and the loadings are with the regions, each in its own solution.json.")
    return notes


def _shedding_note(shed: Sequence[ShedLoad], words: Vocabulary) -> str:
    parts = [f"{state.amount} in the intact grid" for state in shed if state.contingency is None]
    if after := [state for state in shed if state.contingency is not None]:
        worst = f", the worst of {len(after):,} such outages" * (len(after) > 1)
        parts.append(f"{after[0].amount} if {words.outage(after[0].contingency or '')} fails{worst}")
    return f"Load that is not served: {', and '.join(parts)}."


def objective_caption(goal: str | None, formulation: str | None) -> str:
    if goal != "margin":
        return _CAPTIONS.get(goal or "", "Objective")
    unit = "A (MW with dc)" if not formulation else "MW" if formulation.lower().startswith("dc") else "A"
    return f"Worst margin, {unit}"


def _price_figures(result: Result, formulation: str | None) -> dict[str, str]:
    figures = {}
    if result.converged and result.objective is not None:
        value = -result.objective if result.goal == "margin" else result.objective
        figures[objective_caption(result.goal, formulation)] = _amount(value)
        if result.cost_of_security is not None and result.goal not in OPERATORS_GOALS:
            figures["Cost of security"] = _amount(result.cost_of_security)
    if (result.goal == "margin" or not result.converged) and (cost := cost_of(result.actions)):
        figures[_CAPTIONS["actions"]] = _amount(cost)
    return figures


def operating_figures(result: Result) -> dict[str, str]:
    """Return the count of the actions, and the worst loading before and after them."""
    figures = {}
    if result.actions:
        preventive = sum(row.contingency is None for row in result.actions)
        counts = {"preventive": preventive, "curative": len(result.actions) - preventive}
        figures["Actions"] = ", ".join(f"{count:,} {when}" for when, count in counts.items() if count)
    worst = [_highest(row.before_percent for row in result.loadings)]
    worst.append(_highest(row.after_percent for row in result.loadings))
    if shown := [f"{signed(percent, 1)}%" for percent in worst if percent is not None]:
        figures["Worst loading"] = " → ".join(shown)
    return figures


def heaviest(loadings: Iterable[LoadingRow]) -> list[LoadingRow]:
    """Sort loadings. Those that are still over their limit come first, and then the highest."""

    def weight(row: LoadingRow) -> tuple[float, float]:
        after = row.after_percent or 0.0
        return max(round(after, 1), 100.0), max(row.before_percent or 0.0, after)

    return sorted(loadings, key=weight, reverse=True)


def brief_series(
    steps: Sequence[StepRow],
    secure: bool | None,
    shed: Mapping[str, Sequence[ShedLoad]],
    total: float | None,
    formulation: str | None,
) -> Briefing | None:
    """Brief on a series, unless it neither sheds load nor was asked to be secure.

    `secure` is the whole series' verdict, and `shed` has the states that shed load, by their step's time.
    """
    judged, shed = any(step.secure is not None for step in steps), {t: own for t, own in shed.items() if own}
    if not (judged or shed):
        return None
    goal, hours = next((step.goal for step in steps if step.goal), None), {s.time: s.hours for s in steps}
    insecure, of_all = [step for step in steps if step.secure is False], counted(len(steps), "step")
    said, notes, figures = list[str](), list[str](), dict[str, str]()
    if insecure:
        said.append(f"Not secure in {len(insecure):,} of {of_all}, first at {insecure[0].time}.")
    if shed:
        said.append(f"Load is shed in {len(shed):,} of {of_all}.")
        time, worst = max(((t, state) for t, own in shed.items() for state in own), key=lambda p: p[1].mw)
        state = "in the intact grid" if worst.contingency is None else f"if {worst.contingency} fails"
        notes.append(f"The most is {worst.amount}, at {time}, {state}.")
        figures["Most load shed"] = worst.amount
        intact = [(hours[t], own[0]) for t, own in shed.items() if own[0].contingency is None]
        if intact:
            bound = "" if all(state.buses for _, state in intact) else "up to "
            figures["Energy not served"] = f"{bound}{megawatts(sum(h * state.mw for h, state in intact))}h"
    tone: Tone = "bad" if said or not secure else "good"
    some = counted(sum(bool(step.secure) for step in steps), "step")
    said = said or [
        f"Secure in all {of_all}." if secure else f"Secure in {some}, with no verdict on the rest."
    ]
    if goal in _NOT_MONEY and goal is not None:
        notes.append(_NOT_MONEY[goal])
    return Briefing(" ".join(said), tone, notes, figures | series_price(steps, total, formulation))


def series_price(steps: Sequence[StepRow], total: float | None, formulation: str | None) -> dict[str, str]:
    """Return a series' objective over all its hours, or the worst of its margins."""
    goal = next((step.goal for step in steps if step.goal), None)
    if goal == "margin":
        worst = _highest(step.objective for step in steps)
        return {} if worst is None else {objective_caption(goal, formulation): _amount(-worst)}
    captions = {"losses": "Total generation, MWh", "redispatch": "Squared moves, MW²h"}
    caption = "Total cost" if goal in MONEY_GOALS else captions.get(goal or "", "Objective over all hours")
    return {} if total is None else {caption: _amount(total)}


def _amount(value: float) -> str:
    return f"{value:z,.2f}".replace("-", "−")


def _highest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)
