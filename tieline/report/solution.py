"""These sections show one solve's solution."""

from collections import defaultdict
from statistics import median

import numpy as np

from tieline.report.equipment import BranchName, binds, bus_label
from tieline.report.gridmap import GridMap
from tieline.report.page import PageSection, PageTable, number
from tieline.report.shedding import SMALLEST_IMBALANCE
from tieline.result import BranchRow, Result

MOST_LOADED = 10
MOST_ROWS = 200


def solution_sections(result: Result, grid: GridMap | None) -> list[PageSection]:
    if grid is None or not result.buses:
        rows = [
            [row.name, f"{row.buses:,}", number(row.objective, ",.2f"), number(row.export_mw, ",.1f")]
            for row in result.regions
        ]
        table = PageTable("By region", ["Region", "Buses", "Objective", "Export, MW"], rows)
        return [PageSection("Solution", "The rest of the solution is with the regions.", tables=[table])]
    names = {bus.bus: bus.title or bus.name for bus in result.buses}
    binding = _binding(result)
    marked = [
        (row.from_bus, row.to_bus) for row in binding if row.from_bus is not None and row.to_bus is not None
    ]
    maps = [
        grid.shaded("Price per MWh", {b.bus: b.price_per_mwh for b in result.buses}, "z,.2f", names, marked),
        grid.shaded("Voltage, p.u.", {b.bus: b.vm_pu for b in result.buses}, ".4f", names),
    ]
    if not _has_prices(result):
        del maps[0]
    text = "Point at a bus for its value. The colours span the 2nd to the 98th percentile."
    text += " Branches at their rating are red." * bool(marked)
    return [
        *_imbalance(result),
        PageSection("Solution", text, maps, [_by_region(result), _tie_flows(result, grid)], len(maps)),
        *congestion_sections(result),
    ]


def branch_names(result: Result) -> list[BranchName]:
    """Return the branches' names.

    There are none in a result that was stored before branches had their ends.
    """
    return [
        BranchName(row.row, row.title or row.name, row.from_bus, row.to_bus)
        for row in result.branches
        if row.from_bus is not None and row.to_bus is not None
    ]


def _has_prices(result: Result) -> bool:
    """A load flow has none, and those of a margin are not worth showing."""
    return result.goal not in ("assess", "margin")


def _binding(result: Result) -> list[BranchRow]:
    pairs = [(row.loading_percent, row.shadow_price_per_mvah) for row in result.branches]
    loading, price = np.array(pairs, dtype=float).reshape(-1, 2).T
    at = np.flatnonzero(binds(loading, price))
    return [result.branches[k] for k in at[np.argsort(-price[at], kind="stable")]]


def congestion_sections(result: Result) -> list[PageSection]:
    binding = _binding(result)
    rated = [row for row in result.branches if row.loading_percent is not None]
    if not rated:
        return []
    names, owner = {b.row: b for b in branch_names(result)}, {bus.bus: bus.region for bus in result.buses}
    bound = {row.row for row in binding}
    others = sorted(
        (row for row in rated if row.row not in bound), key=lambda row: -(row.loading_percent or 0)
    )
    rows = []
    for row in [*binding[:MOST_ROWS], *others[: max(MOST_LOADED - len(binding), 3)]]:
        branch = names[row.row]
        sides = " to ".join(
            dict.fromkeys(owner.get(bus, "a neighbour") for bus in (branch.from_bus, branch.to_bus))
        )
        price = row.shadow_price_per_mvah if row.row in bound else None
        figures = number(row.pf_mw, ",.1f"), number(row.loading_percent, ".1f"), number(price, ",.2f")
        rows.append([branch.label, branch.ends, sides, *figures])
    header = ["Branch", "Buses", "Region", "Flow, MW", "Loading, %", "Shadow price per MVAh"]
    text = (
        f"Branches at their rating: {len(binding):,}. "
        "A shadow price is what one more MVA of rating would save in an hour."
    )
    if not _has_prices(result):
        text, header, rows = (
            "These are the flows in the intact grid.",
            header[:-1],
            [row[:-1] for row in rows],
        )
    table = PageTable("The most loaded branches", header, rows, labels=3, folded=len(rows) > 40)
    return [PageSection("Congestion", text, tables=[table])]


def _imbalance(result: Result) -> list[PageSection]:
    sizes = [(max(abs(bus.imbalance_mw or 0), abs(bus.imbalance_mvar or 0)), bus) for bus in result.buses]
    rows = [
        [
            bus_label(bus.bus, bus.title or bus.name),
            bus.region,
            number(bus.imbalance_mw, ",.2f"),
            number(bus.imbalance_mvar, ",.2f"),
        ]
        for size, bus in sorted(sizes, key=lambda pair: -pair[0])[:MOST_ROWS]
        if size >= SMALLEST_IMBALANCE
    ]
    text = "These buses pay the price of imbalance. A positive figure is power that a bus lacks."
    table = PageTable("By bus", ["Bus", "Region", "MW", "MVAr"], rows, labels=2, folded=len(rows) > 20)
    return [PageSection("Imbalance", text, tables=[table])] if rows else []


def _by_region(result: Result) -> PageTable:
    owner = {bus.bus: bus.region for bus in result.buses}
    generation: dict[str, float] = defaultdict(float)
    for unit in result.generators:
        generation[owner[unit.bus]] += unit.pg_mw or 0.0
    rows = []
    for region in result.regions:
        own = [bus for bus in result.buses if bus.region == region.name]
        prices = [bus.price_per_mwh for bus in own if bus.price_per_mwh is not None]
        spread = [number(pick(prices) if prices else None, ",.2f") for pick in (min, median, max)]
        powers = (number(power, ",.1f") for power in (generation[region.name], region.export_mw))
        rows.append([region.name, number(region.objective, ",.2f"), *powers, *spread])
    header = ["Region", "Objective", "Generation, MW", "Export, MW"]
    if not _has_prices(result):
        return PageTable("By region", [header[0], *header[2:]], [[row[0], *row[2:4]] for row in rows])
    return PageTable("By region", [*header, "Lowest price", "Median price", "Highest price"], rows)


def _tie_flows(result: Result, grid: GridMap) -> PageTable:
    lines, links = {flow.row: flow for flow in result.branches}, {flow.row: flow for flow in result.dclines}
    rows = []
    for tie in grid.ties:
        line = None if tie.is_dc else lines.get(tie.row)
        if flow := links.get(tie.row) if tie.is_dc else line:
            powers = (number(p, ",.2f") for p in (flow.pf_mw, flow.qf_mvar, flow.pt_mw, flow.qt_mvar))
            known = line and (line.title or line.name)
            name = f"{tie.name} ({known})" if known else tie.name
            rows.append(
                [name, tie.start, tie.end, *powers, number(line.loading_percent if line else None, ".1f")]
            )
    header = ["Tie", "From", "To", "pf, MW", "qf, MVAr", "pt, MW", "qt, MVAr", "Loading, %"]
    note = "pf and qf enter a branch at its from end, and pt and qt at its to end."
    return PageTable("Flows on the ties", header, rows, note, labels=3, folded=len(rows) > 20)
