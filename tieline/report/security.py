"""These sections answer an operator: the load that is shed, the actions, the loadings and what is left."""

from collections.abc import Sequence
from typing import Any

from tieline.report import charts
from tieline.report.briefing import MONEY_GOALS, heaviest
from tieline.report.page import Chart, PageSection, PageTable, number
from tieline.report.shedding import ShedLoad, shed_load
from tieline.report.wording import StateList, Vocabulary, action_list, counted, shedding_list, violation_list
from tieline.result import LoadingRow, Result

MOST_STATES = 12
MOST_LINES = 8  # for each state
MOST_DRAWN = 8  # branches
MOST_ROWS = 200

# Each column of the table `loadings` has a name and a colour in the chart.
_MOMENTS = {
    "before_percent": ("as scheduled", "#a5afba"),
    "at_once_percent": ("with the preventive actions", "#8fc1f0"),
    "after_percent": ("with all actions", charts.PALETTE[0]),
}
_BAR, _LABEL = 13, 32  # pixels


def security_sections(result: Result, source: str) -> list[PageSection]:
    """`source` names the file that has all the rows."""
    words, most = Vocabulary(result), (MOST_STATES, MOST_LINES)

    def whole(listed: StateList) -> StateList:
        return StateList(listed.states, listed.rest and f"{listed.rest}. They are all in {source}.")

    shed = shed_load(result)
    unit = " Costs are per hour." if result.goal in (*MONEY_GOALS, "margin") else ""
    unit = unit or " Costs are in the objective's unit."
    actions = whole(action_list(result.actions, words, *most))
    is_assessed = result.goal == "assess"
    return [
        PageSection(
            "Load that is shed", shedding_text(shed), listed=whole(shedding_list(shed, words, *most))
        ),
        PageSection(
            "Actions",
            "A preventive action is taken now. A curative one is taken only if its outage happens."
            + unit * any(state.cost for state in actions.states),
            listed=actions,
        ),
        *([_loadings(result.loadings, words, source)] if result.loadings else []),
        PageSection(
            "Violations" if is_assessed else "Violations that are left",
            f"{'The schedule leaves' if is_assessed else 'The actions leave'} "
            f"{counted(len(result.violations), 'violation')}. The worst come first.",
            listed=whole(violation_list(result.violations, words, *most)),
        ),
    ]


def shedding_text(shed: Sequence[ShedLoad]) -> str:
    text = "Each figure is all the load that goes unserved in that state."
    if not all(state.buses for state in shed):
        text += " Where it says “up to”, only the total imbalance is known, and a part may be surplus power."
    return text


def _loadings(loadings: Sequence[LoadingRow], words: Vocabulary, source: str) -> PageSection:
    ranked = heaviest(loadings)
    moments = [name for name in _MOMENTS if any(getattr(row, name) is not None for row in ranked)]
    if len(moments) == 3 and all(row.at_once_percent in (None, row.after_percent) for row in ranked):
        moments.remove("at_once_percent")  # Nothing is curative.
    rows = [
        [
            words.of("branch", row.element),
            "none" if row.contingency is None else words.outage(row.contingency),
            row.region,
            *(number(getattr(row, name), ".1f") for name in moments),
        ]
        for row in ranked[:MOST_ROWS]
    ]
    header = ["Branch", "Outage", "Region", *(f"{_MOMENTS[name][0].capitalize()}, %" for name in moments)]
    note = f"The other {len(ranked) - MOST_ROWS:,} are in {source}." * (len(ranked) > MOST_ROWS)
    worst: dict[int | str, LoadingRow] = {}
    for row in ranked:
        worst.setdefault(row.element, row)
    text = "These are the most loaded branches, each in its worst state. The red line marks 100%."
    if "at_once_percent" in moments:
        text += " Between an outage and its curative actions, a branch may go up to its temporary limit."
    return PageSection(
        "Loadings" + " before and after" * (len(moments) > 1),
        text,
        [_bars(list(worst.values())[:MOST_DRAWN], moments, words)],
        [PageTable("Heavily loaded branches, state by state", header, rows, note, 3, folded=True)],
        key=dict(_MOMENTS[name] for name in moments) if len(moments) > 1 else None,
    )


def _bars(rows: Sequence[LoadingRow], moments: Sequence[str], words: Vocabulary) -> Chart:
    """Names stand above their bars, so that a narrow screen keeps its width for those. y is in pixels."""
    pitch = _LABEL + _BAR * len(moments)
    labels = [
        (words.of("branch", row.element), None if row.contingency is None else words.outage(row.contingency))
        for row in rows
    ]
    traces, highest = [], 100.0
    for at, moment in enumerate(moments):
        values, (name, colour) = charts.finite((getattr(row, moment) for row in rows), 4), _MOMENTS[moment]
        over = [round(value or 0.0, 1) > 100 for value in values]
        highest = max(highest, *(value or 0.0 for value in values))
        trace = {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": values,
            "y": [k * pitch + _LABEL + _BAR * (at + 0.5) for k in range(len(rows))],
            "width": _BAR - 2,
            "marker": {"color": colour},
            "text": ["" if value is None else f"{value:,.1f}%" for value in values],
            "textposition": "outside",
            "textfont": {"size": 11, "color": [charts.RED if flag else charts.INK for flag in over]},
            "constraintext": "none",
            "cliponaxis": False,
            "hovertext": [charts.plain(_in_state(*label)) for label in labels],
            "hovertemplate": "%{hovertext}<br>%{x:.1f}%",
        }
        traces.append(trace)
    names = [
        {"text": charts.plain(_in_state(*label, longest=26)), "x": 0, "y": k * pitch + _LABEL}
        | {"xanchor": "left", "yanchor": "bottom", "showarrow": False, "bgcolor": "#fff"}
        for k, label in enumerate(labels)
    ]
    ticks: dict[str, Any] = {"dtick": 25 if highest <= 150 else 100} if highest <= 800 else {}
    line = {
        "type": "line",
        "x0": 100,
        "x1": 100,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "opacity": 1,
        "layer": "above",
    }
    figure = charts.figure(
        traces,
        charts.axis(range=[0, 1.04 * highest], ticksuffix="%", ticks="", fixedrange=True, **ticks),
        {"visible": False, "range": [len(rows) * pitch + 8, 0], "fixedrange": True},
        barmode="overlay",
        annotations=names,
        shapes=[line | {"line": {"color": charts.RED, "width": 1.5}}],
        margin={"l": 10, "r": 44, "t": 24, "b": 28},
    )
    return Chart("Loading, as a share of the permanent limit", figure, len(rows) * pitch + 60)


def _in_state(branch: str, outage: str | None, longest: int = 200) -> str:
    state = "in the intact grid" if outage is None else f"if {charts.shortened(outage, longest)} fails"
    return f"{charts.shortened(branch, longest)}, {state}"
