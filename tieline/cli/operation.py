"""This module shows an operator's job on the console: the verdict, the actions, and what is left."""

from tieline.cli.layout import first_rows, number, table
from tieline.report.briefing import MONEY_GOALS, Briefing, brief, heaviest
from tieline.report.markets import interface_cells, reserve_cells
from tieline.report.shedding import shed_load
from tieline.report.wording import StateList, Vocabulary, action_list, shedding_list, violation_list
from tieline.result import Result

MOST_STATES = 8
MOST_LINES = 6  # for each state
MOST_LOADINGS = 8


def lead(briefing: Briefing) -> list[str]:
    figures = [(caption[0].lower() + caption[1:], figure) for caption, figure in briefing.figures.items()]
    return ["\n".join([briefing.verdict, *briefing.notes]), table(figures, "<<") if figures else ""]


def describe(result: Result, formulation: str | None) -> list[str]:
    words, most = Vocabulary(result), (MOST_STATES, MOST_LINES)
    return [
        *lead(brief(result, formulation)),
        _listed("Actions", action_list(result.actions, words, *most)),
        _listed("Load that is shed", shedding_list(shed_load(result), words, *most)),
        _listed("Violations", violation_list(result.violations, words, *most)),
        _loadings(result, words),
    ]


def markets(result: Result) -> list[str]:
    """Return the interfaces and the reserves. The settlement goes with them, and with the cost of actions."""
    interfaces, reserves = interface_cells(result, number), reserve_cells(result, number)
    is_settled = result.goal in MONEY_GOALS and (interfaces or reserves or result.secure is not None)
    settlement = [
        [row.region, *(number(x, ",.2f") for x in (row.cost, row.exchanges, row.rent, row.payment))]
        for row in (result.settlement if is_settled else ())
    ]
    return [
        first_rows(["interface", "flow MW", "min MW", "max MW", "price per MWh"], interfaces),
        first_rows(["reserve zone", "required MW", "held MW", "price per MW"], reserves),
        first_rows(["region", "own cost", "exchanges", "rent", "pays per hour"], settlement),
    ]


def _listed(title: str, listed: StateList) -> str:
    lines = []
    for state in listed.states:
        lines.append(f"  {state.heading}" + f" (costs {state.cost:z,.2f})" * bool(round(state.cost, 2)))
        lines += [f"    {line}" for line in state.lines]
    lines += [f"  {listed.rest}; --out and --json give them all"] * bool(listed.rest)
    return "\n".join([title, *lines]) if lines else ""


def _loadings(result: Result, words: Vocabulary) -> str:
    acts = any(row.after_percent is not None for row in result.loadings)
    if result.violations and not acts:  # The violations have just said it.
        return ""
    header = ["most loaded", "outage", *(["before %", "at once %", "after %"] if acts else ["loading %"])]
    rows = [
        [
            words.of("branch", row.element),
            "-" if row.contingency is None else words.outage(row.contingency),
            *(number(x, ".1f") for x in (row.before_percent, row.at_once_percent, row.after_percent)),
        ][: len(header)]
        for row in heaviest(result.loadings)[:MOST_LOADINGS]
    ]
    return table([header, *rows], "<<") if rows else ""
