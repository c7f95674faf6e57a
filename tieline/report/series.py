"""The report of a series shows what an operator follows over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from statistics import median

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.coordinator.series.table import StepRow
from tieline.errors import InputError
from tieline.formats.sheets.csvfile import read_csv
from tieline.report import charts, operation, series_security
from tieline.report.briefing import MONEY_GOALS, Briefing, brief_series, objective_caption, series_price
from tieline.report.equipment import bus_label
from tieline.report.gridmap import GridMap
from tieline.report.history import (
    Congestion,
    Prices,
    SeriesHistory,
    Shortage,
    Weather,
    curtailed,
)
from tieline.report.page import MISSING, Chart, Page, PageSection, PageTable, number
from tieline.report.shedding import SMALLEST_IMBALANCE
from tieline.report.timeline import Timeline
from tieline.stored import adapter

BLUE, ORANGE, GREEN = charts.PALETTE[:3]
MOST_STRIPES = 12
MOST_ROWS = 200


@dataclass(frozen=True)
class StoredSeries:
    status: str
    message: str
    steps: list[StepRow]
    warnings: list[str] = field(default_factory=list)
    objective: float | None = None
    cost_of_security: float | None = None
    secure: bool | None = None  # None unless all its steps were solved, or one was not secure


def series_so_far(path: Path) -> StoredSeries:
    """Read a series from its table of steps, which is all that a running or a killed one has."""
    names = [column.name for column in fields(StepRow)]
    sheet = read_csv(path, ("time", "status", "rounds", "seconds"), names)
    rows = zip(*map(sheet.texts, sheet.columns), strict=True)
    cells = [
        dict.fromkeys(names) | {n: c or None for n, c in zip(sheet.columns, row, strict=True)} for row in rows
    ]
    try:
        steps = [
            adapter(StepRow).validate_python(r | {"message": r["message"] or "", "hours": r["hours"] or 1})
            for r in cells
            if r["seconds"]
        ]
    except ValueError:
        raise InputError(f"{path}: the table is damaged") from None
    solved = sum(step.status == "converged" for step in steps)
    message = f"This series has not ended. So far, {solved:,} of {len(steps):,} steps converged"
    return StoredSeries("converged" if solved == len(steps) else "failed", message, steps)


def series_page(
    folder: Path,
    title: str,
    subtitle: str,
    series: StoredSeries,
    regions: Mapping[str, Sequence[int]],
    formulation: str | None,
) -> Page:
    steps, times = series.steps, [step.time for step in series.steps]
    time, history = Timeline(times), SeriesHistory(folder, times)
    solved = np.array([step.status == "converged" for step in steps])
    cost, of_security, mw, mvar = (
        np.where(solved, np.array([getattr(step, name) for step in steps], dtype=float), np.nan)
        for name in ("objective", "cost_of_security", "imbalance_mw", "imbalance_mvar")
    )
    weather = history.weather()
    prices = history.prices(weather.buses)
    branches, congested = history.branches()
    lost, outages, stores = curtailed(weather, prices), history.outages(), history.stores()
    grid = GridMap.read(folder, regions, branches)

    shed, goal = history.shed(prices, mw), next((step.goal for step in steps if step.goal), None)
    acted, broken = history.actions([step.hours for step in steps]), history.violations()
    briefing = brief_series(steps, series.secure, shed, series.objective, formulation)
    opening = briefing or Briefing(
        series.message, "plain", [], series_price(steps, series.objective, formulation)
    )

    figures = {**opening.figures, "Steps": f"{len(steps):,}"}
    if is_costed := not np.isnan(cost).all():
        cost = -cost if goal == "margin" else cost
        figures[f"Mean {'margin' if goal == 'margin' else 'objective'}"] = number(
            float(np.nanmean(cost)), ",.2f"
        )
    if series.cost_of_security is not None:
        figures["Cost of security"] = number(series.cost_of_security, ",.0f")
    if branches:
        figures["Congested steps"] = f"{len({step for c in congested for step in c.shadow_prices}):,}"
    if available := np.nansum(weather.available):
        figures["Curtailed"] = f"{lost.sum() / available:.1%}"
    unbalanced = np.count_nonzero(np.fmax(mw, mvar) >= SMALLEST_IMBALANCE)
    if unbalanced:
        figures["Steps out of balance"] = f"{unbalanced:,}"

    text = "The cost per hour, unless another objective was asked for. A step that did not converge has none."
    text = "This is the objective of each step that converged." if goal else text
    caption = objective_caption(goal, formulation)
    costs = [time.lines(caption, {"objective": cost}, {"objective": BLUE})] if is_costed else []
    return Page(
        title=title,
        subtitle=" · ".join(filter(None, (subtitle, f"{times[0]} to {times[-1]}"))),
        finding=opening.verdict,
        lead=" ".join([*opening.notes, f"{series.message}."]) if briefing else "",
        figures=figures,
        sections=[
            *([series_security.shedding(time, shed, solved.tolist())] if any(shed.values()) else []),
            *([series_security.actions(acted)] if acted else []),
            *([series_security.violations(broken)] if broken else []),
            PageSection("Cost" if goal in (None, *MONEY_GOALS) else "Objective", text + time.note, costs),
            _markets(time, prices, history.exports(), list(regions)),
            *([_congestion(time, congested, solved, regions)] if branches else []),
            *([operation.security(outages, time, of_security)] if outages else []),
            *([operation.storage(time, stores)] if stores else []),
            *([_curtailment(time, weather, lost, solved)] if available else []),
            *([_imbalance(time, mw, mvar, prices.shortages)] if unbalanced else []),
            *([grid.section()] if grid else []),
            _rounds(time, steps),
        ],
        tone=opening.tone if series.status == "converged" else "bad",
        warnings=series.warnings,
    )


def _markets(
    time: Timeline, prices: Prices, exports: Mapping[str, Floats], names: Sequence[str]
) -> PageSection:
    medians = {name: table[:, 1] for name, table in prices.by_region.items() if not np.isnan(table).all()}
    exports = {name: values for name, values in exports.items() if not np.isnan(values).all()}
    colours = charts.colours_of([*names, *medians, *exports])
    drawn = [_price_chart(time, medians, colours)] if medians else []
    drawn += [time.lines("Export, MW", exports, colours)] if len(exports) > 1 else []
    rows = []
    for name in (name for name in colours if name in medians):
        low, middle, high = prices.by_region[name].T
        export = exports.get(name)
        traded = (
            [MISSING] * 3
            if export is None
            else [number(float(f(export)), ",.1f") for f in (np.nanmin, np.nanmean, np.nanmax)]
        )
        priced = (np.nanmin(low), np.nanmean(middle), np.nanmax(high))
        rows.append([name, *(number(price, ",.2f") for price in priced), *traded])
    header = ["Region", "Lowest price at a bus", "Mean price", "Highest price at a bus"]
    tables = [
        PageTable("By region", [*header, "Least export, MW", "Mean export, MW", "Most export, MW"], rows)
    ]
    key = {f"region {name}": colour for name, colour in colours.items()}
    text = "A region's price is the median of its buses' marginal prices. A negative export is an import."
    return PageSection("Prices and exports", text, drawn, tables if rows else [], key=key)


def _price_chart(time: Timeline, prices: Mapping[str, Floats], colours: Mapping[str, str]) -> Chart:
    """A few hours of scarcity would press all the others flat, so they run off the top."""
    low, usual, peak = np.nanpercentile(np.array(list(prices.values())), [0, 90, 100])
    if not 0 < 4 * usual < peak:
        return time.lines("Price per MWh", prices, colours)
    title = f"Price per MWh; peaks of up to {peak:,.0f} run off the chart"
    return time.lines(title, prices, colours, range=[min(low, 0) - 0.05 * usual, 2 * usual])


def _congestion(
    time: Timeline, congested: Sequence[Congestion], solved: Bools, regions: Mapping[str, Sequence[int]]
) -> PageSection:
    if not congested:
        return PageSection("Congestion", "No branch reached its rating in any step.", stands_alone=True)
    owner = {bus: name for name, buses in regions.items() for bus in buses}
    stripes, rows = dict[str, Floats](), []
    for branch, prices in ((c.branch, c.shadow_prices) for c in congested[:MOST_ROWS]):
        if len(stripes) < MOST_STRIPES:
            label = charts.shortened(branch.name or branch.ends, 12)
            stripes[label + " " * len(stripes) * (label in stripes)] = stripe = np.where(solved, 0.0, np.nan)
            stripe[list(prices)] = list(prices.values())
        sides = " to ".join(
            dict.fromkeys(owner.get(bus, MISSING) for bus in (branch.from_bus, branch.to_bus))
        )
        sizes = (number(size, ",.2f") for size in (sum(prices.values()) / len(prices), max(prices.values())))
        rows.append(
            [
                branch.label,
                branch.ends,
                sides,
                f"{len(prices):,}",
                f"{len(prices) / solved.sum():.1%}",
                *sizes,
            ]
        )
    header = [
        "Branch",
        "Buses",
        "Region",
        "Steps at its rating",
        "Share",
        "Mean shadow price then",
        "Highest",
    ]
    text = (
        f"Branches that reached their rating: {len(congested):,}. A shadow price is what one more MVA of "
        "rating would save in an hour. Those on which it would have saved most in all come first."
    )
    table = PageTable("Congested branches", header, rows, labels=3, folded=len(rows) > 2 * MOST_STRIPES)
    return PageSection("Congestion", text, [time.stripes("Shadow price per MVAh", stripes)], [table])


def _curtailment(time: Timeline, weather: Weather, lost: Floats, solved: Bools) -> PageSection:
    available, used, cut = (
        np.where(solved, np.nansum(table, axis=1), np.nan)
        for table in (weather.available, weather.used, lost)
    )
    colours = {"available": charts.GREY, "used": GREEN, "curtailed": ORANGE}
    drawn = [time.lines("Power, MW", {"available": available, "used": used}, colours, rangemode="tozero")]
    means, offered = lost.sum(axis=0) / solved.sum(), np.nansum(weather.available, axis=0) / solved.sum()
    rows = [
        [
            weather.labels[k],
            *(number(x, ",.1f") for x in (offered[k], means[k], lost[:, k].max())),
            f"{means[k] / offered[k]:.1%}",
        ]
        for k in np.argsort(-means)[:MOST_STRIPES]
        if means[k] >= 0.05
    ]
    drawn += [
        time.lines("Curtailed, MW", {"curtailed": cut}, colours, height=200, rangemode="tozero")
    ] * bool(rows)
    header = ["Unit", "Mean available, MW", "Mean curtailed, MW", "Most curtailed, MW", "Share curtailed"]
    text = (
        f"Units whose available power changes from step to step, like wind: {len(weather.labels):,}. "
        "What they leave unused is curtailed if the price at their bus is under a tenth of the series' "
        "median. At a higher price it is only too dear to run."
    )
    return PageSection("Curtailment", text, drawn, [PageTable("Most curtailed", header, rows)], key=colours)


def _imbalance(time: Timeline, mw: Floats, mvar: Floats, shortages: Sequence[Shortage]) -> PageSection:
    drawn = [
        time.lines(f"Imbalance, {unit}", {unit: values}, {unit: charts.RED}, height=200, rangemode="tozero")
        for unit, values in (("MW", mw), ("MVAr", mvar))
        if np.nanmax(values, initial=0) >= SMALLEST_IMBALANCE
    ]
    rows = [
        [bus_label(bus.bus, bus.name), f"{bus.steps:,}", f"{bus.most_mw:,.2f}", f"{bus.most_mvar:,.2f}"]
        for bus in shortages[:MOST_STRIPES]
    ]
    text = "Power that buses lacked or could not pass on, in all. The objective includes its price."
    table = PageTable("Where it is largest", ["Bus", "Steps", "Most, MW", "Most, MVAr"], rows)
    return PageSection("Imbalance", text, drawn, [table])


def _rounds(time: Timeline, steps: Sequence[StepRow]) -> PageSection:
    rounds = {"rounds": np.array([step.rounds for step in steps], dtype=float)}
    drawn = [time.lines("Rounds", rounds, {"rounds": BLUE}, height=200, rangemode="tozero")]
    by_start = defaultdict(list)
    for step in steps:
        by_start[step.start].append(step.rounds)
    starts = [
        [start, f"{len(counts):,}", f"{median(counts):g}", f"{max(counts):,}"]
        for start, counts in by_start.items()
        if start
    ]
    failed = [[step.time, step.status, step.message] for step in steps if step.status != "converged"]
    more = "The rest are in steps.csv." * (len(failed) > MOST_ROWS)
    every = [
        [
            step.time,
            step.status,
            number(step.objective if step.status == "converged" else None, ",.2f"),
            str(step.rounds),
            number(step.violation, ".1e"),
            number(step.optimality, ".1e"),
        ]
        for step in (steps if len(steps) <= MOST_ROWS else ())
    ]
    header = ["Time", "Status", "Objective", "Rounds", "Violation, p.u.", "Optimality"]
    if any(step.secure is not None for step in steps):
        header.append("Secure")
        for row, step in zip(every, steps, strict=False):
            row.append({True: "yes", False: "no", None: MISSING}[step.secure])
    tables = [
        PageTable("By start", ["Start", "Steps", "Median rounds", "Most rounds"], starts),
        PageTable(
            "Steps that did not converge",
            ["Time", "Status", "Why"],
            failed[:MOST_ROWS],
            more,
            3,
            len(failed) > 20,
        ),
        PageTable("Every step", header, every, labels=2, folded=len(every) > 30),
    ]
    usual, seconds = median(step.rounds for step in steps), sum(step.seconds for step in steps)
    text = (
        f"How often the regions exchanged messages in each step. The median is {usual:g}, and all took "
        f"{seconds:,.1f} s. steps.csv lists every step."
    )
    return PageSection("Rounds", text, drawn, tables)
