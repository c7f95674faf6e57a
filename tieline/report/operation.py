"""These are the sections on outages and storage, for one solve and for a series."""

from collections.abc import Mapping, Sequence

import numpy as np

from tieline.arrays import Floats
from tieline.report import charts
from tieline.report.history import OutageRecord
from tieline.report.page import PageSection, PageTable, number
from tieline.report.timeline import Timeline
from tieline.result import Result, outage_labels

MOST_ROWS = 200
MOST_LINES = 8

_SECURITY = (
    "An outage binds if it holds back the solution, or leaves an imbalance. What the outages add to the "
    "objective is the cost of security."
)
_NONE_BINDS = "These are the outages that were checked, each with the loading of its most loaded branch."


def operation_sections(result: Result) -> list[PageSection]:
    outages = [OutageRecord(label) for label in outage_labels(result)]
    for record, row in zip(outages, result.contingencies, strict=True):
        record.add(row.binding, row.splits_island, row.loading_percent, row.imbalance_mw, row.imbalance_mvar)
    rows = [
        [
            store.title or store.name or f"store {store.row}",
            str(store.bus),
            *(number(x, ",.2f") for x in (store.charge_mw, store.discharge_mw, store.p_mw, store.energy_mwh)),
        ]
        for store in result.storage[:MOST_ROWS]
    ]
    header = ["Store", "Bus", "Charge, MW", "Discharge, MW", "Output, MW", "Energy, MWh"]
    stores = PageSection(
        "Storage",
        "Energy is that at the end of the step.",
        tables=[PageTable("By store", header, rows, labels=2)],
    )
    return [*([security(outages)] if outages else []), *([stores] if rows else [])]


def security(
    outages: Sequence[OutageRecord], time: Timeline | None = None, cost: Floats | None = None
) -> PageSection:
    """Make the section on outages. It is over a series if it is given a `time`."""
    ranked = sorted(outages, key=lambda own: (-own.binding_steps, -own.most_mw - own.most_mvar, -own.loading))
    rows = [
        [
            own.name,
            "yes" * own.splits_island,
            f"{own.binding_steps:,}" if time else "yes" * own.binding_steps,
            number(own.loading, ".1f"),
            number(own.most_mw, ",.2f"),
            number(own.most_mvar, ",.2f"),
        ]
        for own in ranked[:MOST_ROWS]
    ]
    header = [
        "Outage",
        "Splits an island",
        "Steps in which it binds" if time else "Binds",
        "Worst loading, %",
    ]
    note = "The rest are in contingencies.csv." * (len(outages) > MOST_ROWS)
    table = PageTable(
        "By outage", [*header, "Imbalance, MW", "Imbalance, MVAr"], rows, note, 2, len(rows) > 12
    )
    drawn = []
    if time and cost is not None:
        drawn.append(
            time.lines("Cost of security, per hour", {"cost": cost}, {"cost": charts.PALETTE[1]}, height=200)
        )
    binding = sum(own.binding_steps > 0 for own in outages)
    return PageSection(
        "Outages",
        f"Outages that bind: {binding:,} of {len(outages):,}. {_SECURITY}" if binding else _NONE_BINDS,
        drawn,
        [table],
    )


def storage(time: Timeline, stores: Mapping[str, Floats]) -> PageSection:
    """`stores` has a row of output and a row of energy for each. Many are drawn as their sum."""
    if len(stores) > MOST_LINES:
        stores = {f"all {len(stores):,} stores": np.sum(list(stores.values()), axis=0)}
    colours = charts.colours_of(list(stores))
    drawn = [
        time.lines(title, {name: table[k] for name, table in stores.items()}, colours, height=200)
        for k, title in enumerate(("Output of storage, MW", "Stored energy, MWh"))
    ]
    return PageSection(
        "Storage", "A store charges below zero. Energy is that at the end of a step.", drawn, key=colours
    )
