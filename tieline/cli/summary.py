"""This module shows a result as people read it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from tieline.cli import console, operation
from tieline.cli.layout import MOST_ROWS, count, first_rows, number, table
from tieline.coordinator.series.table import Series, StepRow
from tieline.models.grid.cases.findings import listing
from tieline.report.briefing import brief_series, has_answer, is_operators_job
from tieline.report.shedding import ShedLoad, shed_by_state, shed_load
from tieline.result import BusRow, ContingencyRow, Result, outage_labels

if TYPE_CHECKING:
    from tieline.local.inputs.division import Division
    from tieline.scenarios.schema import Settings

MOST_STEPS_SHOWN = 100
MOST_BUSES_NAMED = 5
LEAST_IMBALANCE = 0.005  # MW or MVAr; less is the solver's rounding, and would print as 0.00


class SeriesShedding:
    """It notes the load that each step sheds, which a series' own table does not say of the outages."""

    def __init__(self) -> None:
        self.steps: dict[str, list[ShedLoad]] = {}

    def noting(self, results: Iterable[tuple[str, Result]]) -> Iterator[tuple[str, Result]]:
        for time, result in results:
            self.steps[time] = shed_load(result)[:2] if result.converged else []  # the worst is among those
            yield time, result


def conclude(
    result: Result | Series,
    *,
    as_json: bool,
    title: str = "",
    out: Path | None = None,
    settings: "Settings | None" = None,
    shed: Mapping[str, Sequence[ShedLoad]] | None = None,
) -> None:
    """Print a result. Exit with status 1 unless it is a solution, or if an assessed grid is not secure."""
    formulation = settings.formulation if settings else None
    if as_json:
        print(result.to_json(), flush=True)
    else:
        if isinstance(result, Series):
            body = [*_series_lead(result, shed or {}, formulation), *_describe_series(result)]
        elif is_operators_job(result) and has_answer(result):
            body = [*operation.describe(result, formulation), *_details(result)]
        else:
            body = _describe(result)
        paragraphs = [title, *body, f"Kept in {out}" if out else ""]
        console.show("\n\n".join(filter(None, paragraphs)))
    if warning := _imbalance(result) if isinstance(result, Result) else _imbalance_over_time(result):
        console.warn(warning)
    if isinstance(result, Result) and (
        short := [r.contingency for r in result.contingencies if _size(r) >= LEAST_IMBALANCE]
    ):
        console.warn(f"the grid is out of balance after {count(len(short), 'outage')}: {listing(short)}")
    if result.status != "converged":
        if as_json or not console.is_one_stream():
            console.complain(result.message)
        raise typer.Exit(1)
    if settings and settings.assess and not result.secure:
        raise typer.Exit(1)


def title(division: "Division") -> str:
    scenario = division.scenario
    size = f"{count(len(division.grid.buses), 'bus')} in {count(len(division.partition.names), 'region')}"
    return f"{scenario.case_name}: {size}, {scenario.formulation.upper()}, {scenario.method.name}"


def _describe(result: Result) -> list[str]:
    seconds = result.seconds
    facts = [("status", result.status if result.converged else f"{result.status}: {result.message}")]
    if not result.rounds:
        return [table(facts, "<<")]
    facts += [
        ("objective", f"{number(result.objective, ',.2f')}{'' if result.converged else ' (not a solution)'}"),
        ("start", result.start or "-"),
        ("rounds", str(result.rounds)),
        ("violation", number(result.violation, ".1e")),
        ("optimality", number(result.optimality, ".1e")),
        ("mismatch", number(result.mismatch, ".1e")),
        (
            "time",
            f"{seconds.solve:.2f} s after {seconds.setup:.2f} s of set-up; "
            f"critical path {seconds.critical_path:.2f} s",
        ),
    ]
    if _is_unbalanced(result):
        facts.insert(2, ("imbalance", _amounts(result)))
    return [
        table(facts, "<<"),
        *(
            [_regions(result), _storage(result), _actions(result), *operation.markets(result)]
            if result.converged
            else []
        ),
    ]


def _details(result: Result) -> list[str]:
    """Return what follows the lead of an operator's job, with the solver's figures last."""
    solver = (
        f"{result.status} in {count(result.rounds, 'round')} and {result.seconds.solve:.2f} s; "
        f"violation {number(result.violation, '.1e')}"
        + ("" if result.optimality is None else f", optimality {result.optimality:.1e}")
    )
    if not result.converged:
        return [f"{solver}: {result.message}"]
    # The outages that bind matter where a dispatch was sought. Elsewhere the lead has said more of them.
    outages = "" if result.loadings or result.violations else _outages(result)
    return [outages, *operation.markets(result), _regions(result), _storage(result), solver]


def _series_lead(
    series: Series, shed: Mapping[str, Sequence[ShedLoad]], formulation: str | None
) -> list[str]:
    if all(step.secure is None and step.cost_of_security is None for step in series.steps):
        return []
    solved = (step for step in series.steps if step.status == "converged")
    shed = shed or {step.time: shed_by_state({}, (), {None: step.imbalance_mw}) for step in solved}
    briefing = brief_series(series.steps, series.secure, shed, series.objective, formulation)
    return operation.lead(briefing) if briefing else []


def _storage(result: Result) -> str:
    rows = [
        [
            store.title or store.name or str(store.row),
            str(store.bus),
            number(store.p_mw, ",.1f"),
            number(store.energy_mwh, ",.1f"),
        ]
        for store in result.storage[:MOST_ROWS]
    ]
    return table([["store", "bus", "output MW", "energy MWh"], *rows]) if rows else ""


def _outages(result: Result) -> str:
    """List the outages that bind or split an island, the worst first."""
    shown = sorted(
        (row for row in result.contingencies if row.binding or row.splits_island), key=_size, reverse=True
    )
    labels = dict(zip(result.contingencies, outage_labels(result), strict=True))
    rows = [
        [
            labels[row],
            ", ".join(["binds"] * row.binding + ["splits an island"] * row.splits_island),
            number(row.loading_percent, ".1f"),
            number(row.imbalance_mw, ",.2f"),
            number(row.imbalance_mvar, ",.2f"),
        ]
        for row in shown
    ]
    return first_rows(["outage", "", "worst loading %", "imbalance MW", "MVAr"], rows, "<<")


def _actions(result: Result) -> str:
    rows = [
        [
            row.action,
            row.kind,
            row.region,
            "preventive" if row.contingency is None else f"after {row.contingency}",
            *(number(x, ",.4f") for x in (row.before, row.after)),
            number(row.cost, ",.2f"),
        ]
        for row in result.actions
    ]
    return first_rows(["action", "kind", "region", "when", "before", "after", "cost"], rows, "<<<<")


def _regions(result: Result) -> str:
    header = ["region", "buses", "objective", "export MW"]
    rows = {
        row.name: [row.name, f"{row.buses:,}", number(row.objective, ",.2f"), number(row.export_mw, ",.1f")]
        for row in result.regions
    }
    if result.buses:
        header += ["generation MW", "price per MWh"]
        owner = {bus.bus: bus.region for bus in result.buses}
        generation = dict.fromkeys(rows, 0.0)
        prices: dict[str, list[float]] = {name: [] for name in rows}
        for unit in result.generators:
            generation[owner[unit.bus]] += unit.pg_mw or 0.0
        for bus in result.buses:
            prices[bus.region] += [] if bus.price_per_mwh is None else [bus.price_per_mwh]
        for name, row in rows.items():
            span = f"{min(prices[name]):z,.2f} to {max(prices[name]):z,.2f}" if prices[name] else "-"
            row += [f"{generation[name]:z,.1f}", span]
    cells = [header, *rows.values()]
    if result.goal in ("assess", "margin"):  # These have no costs and no prices.
        cells = [[*row[:2], *row[3:5]] for row in cells]
    return table(cells)


def _describe_series(series: Series) -> list[str]:
    header = ["time", "status", "objective", "rounds", "violation", "optimality"]
    rows = [
        [
            step.time,
            step.status,
            number(step.objective, ",.2f"),
            str(step.rounds),
            number(step.violation, ".1e"),
            number(step.optimality, ".1e"),
        ]
        for step in series.steps[:MOST_STEPS_SHOWN]
    ]
    if judged := any(step.secure is not None for step in series.steps):
        header.insert(1, "secure")
        for row, step in zip(rows, series.steps, strict=False):
            row.insert(1, {True: "yes", False: "no", None: "-"}[step.secure])
    more = len(series.steps) - len(rows)
    rest = f"… and {count(more, 'more step')}; --out and --json give them all" if more else ""
    total = "" if series.objective is None or judged else f", at a total cost of {series.objective:,.2f}"
    if series.cost_of_security is not None:
        total += f"{'; ' if judged else ', of which '}security costs {series.cost_of_security:z,.2f}"
    return [table([header, *rows], "<<<" if judged else "<<"), rest, series.message + total]


def _size(place: Result | StepRow | BusRow | ContingencyRow) -> float:
    return max(abs(place.imbalance_mw or 0.0), abs(place.imbalance_mvar or 0.0))


def _is_unbalanced(ended: Result | StepRow) -> bool:
    return ended.status == "converged" and _size(ended) >= LEAST_IMBALANCE


def _amounts(place: Result | StepRow | BusRow) -> str:
    return f"{number(place.imbalance_mw, ',.2f')} MW and {number(place.imbalance_mvar, ',.2f')} MVAr"


def _bus(bus: BusRow) -> str:
    return f"{bus.bus} {bus.title}" if bus.title else str(bus.bus)


def _imbalance(result: Result) -> str | None:
    if not _is_unbalanced(result):
        return None
    worst = sorted((bus for bus in result.buses if _size(bus) >= LEAST_IMBALANCE), key=_size, reverse=True)
    places = listing(
        (f"bus {_bus(bus)} in region {bus.region} ({_amounts(bus)})" for bus in worst), MOST_BUSES_NAMED
    )
    where = f": {places}" if worst else "" if result.buses else "; each region's solution.json says where"
    return f"the grid is out of balance by {_amounts(result)}{where}"


def _imbalance_over_time(series: Series) -> str | None:
    if not (steps := list(filter(_is_unbalanced, series.steps))):
        return None
    worst = max(steps, key=_size)
    return (
        f"the grid is out of balance in {count(len(steps), 'step')}, most at {worst.time}, "
        f"by {_amounts(worst)}; the table of buses says where"
    )
