"""These sections lead the report of a series: the load that is shed, the actions and the violations."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.report import charts
from tieline.report.history import ActionRecord, ViolationRecord
from tieline.report.page import PageSection, PageTable, number
from tieline.report.security import MOST_ROWS, shedding_text
from tieline.report.shedding import ShedLoad
from tieline.report.timeline import Timeline

MOST_OPEN = 24  # A longer table is folded.
_KINDS = {
    "switch": "Switch",
    "shift": "Move the phase shifter",
    "tap": "Move the tap",
    "shunt": "Move the shunt",
    "hvdc": "Move the DC flow",
    "redispatch": "Redispatch",
    "voltage": "Move the voltage",
    "shedding": "Shed load",
}


def shedding(time: Timeline, shed: Mapping[str, Sequence[ShedLoad]], solved: Sequence[bool]) -> PageSection:
    """`shed` has every step, in order."""
    intact, after = (
        [next((s for s in own if (s.contingency is None) == is_intact), None) for own in shed.values()]
        for is_intact in (True, False)
    )
    lines = {
        name: np.where(solved, [state.mw if state else 0.0 for state in states], np.nan)
        for name, states in (("in the intact grid", intact), ("after the worst outage", after))
        if any(states)
    }
    colours = {name: charts.RED if "intact" in name else charts.PALETTE[1] for name in lines}
    worst = sorted(
        (step for step in zip(shed, intact, after, strict=True) if any(step[1:])),
        key=lambda step: -max(state.mw for state in step[1:] if state),
    )
    rows = [
        [label, (late and late.contingency) or "", *(s.amount if s else "none" for s in (now, late))]
        for label, now, late in worst[:MOST_ROWS]
    ]
    header = ["Time", "Worst outage", "In the intact grid", "After that outage"]
    if not any(after):
        header, *rows = ([row[0], row[2]] for row in (header, *rows))
    table = _table("The steps that shed most", header, rows, len(worst), "steps", len(header) // 2)
    return PageSection(
        "Load that is shed",
        shedding_text([state for state in (*intact, *after) if state]),
        [time.lines("Load shed, MW", lines, colours, height=200, rangemode="tozero")],
        [table],
        key=colours,
    )


def actions(records: Sequence[ActionRecord]) -> PageSection:
    rows = [
        [
            own.name,
            _KINDS.get(own.kind, own.kind),
            own.region,
            "curative" if own.curative else "preventive",
            f"{own.steps:,}",
            number(own.cost, ",.2f"),
        ]
        for own in sorted(records, key=lambda own: (-abs(own.cost), -own.steps))[:MOST_ROWS]
    ]
    header = ["Equipment", "Action", "Region", "When", "Steps", "Cost over all hours"]
    text = "The dearest come first. actions.csv has each step's settings, outage by outage."
    return PageSection(
        "Actions", text, tables=[_table("By equipment", header, rows, len(records), "actions", 4)]
    )


def violations(records: Sequence[ViolationRecord]) -> PageSection:
    ranked = sorted(records, key=lambda own: (own.kind != "diverged", -(own.loading or 0.0), -own.steps))
    rows = [
        [
            "no solution of the load flow" if own.kind == "diverged" else f"{own.kind} of {own.element}",
            own.contingency or "none",
            own.first,
            f"{own.steps:,}",
            number(own.loading, ".1f"),
        ]
        for own in ranked[:MOST_ROWS]
    ]
    header = ["Violation", "Outage", "First at", "Steps", "Worst loading, %"]
    table = _table("By equipment and outage", header, rows, len(records), "violations", 3)
    return PageSection("Violations", "The worst come first. violations.csv has each step's.", tables=[table])


def _table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], count: int, noun: str, labels: int
) -> PageTable:
    note = f"… and {count - len(rows):,} more {noun}." * (count > len(rows))
    return PageTable(title, header, rows, note, labels, folded=len(rows) > MOST_OPEN)
