"""A result as people read it."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from tieline.cli import console
from tieline.cli.layout import count, number, table
from tieline.coordinator.series import Series
from tieline.result import Result

if TYPE_CHECKING:
    from tieline.local.division import Division

MOST_STEPS_SHOWN = 100


def conclude(result: Result | Series, *, as_json: bool, title: str = "", out: Path | None = None) -> None:
    """Print a result, and exit with status 1 unless it is a solution."""
    if as_json:
        print(result.to_json(), flush=True)
    else:
        body = _describe(result) if isinstance(result, Result) else _describe_series(result)
        paragraphs = [title, *body, f"Kept in {out}" if out else ""]
        print(console.printable("\n\n".join(filter(None, paragraphs))), flush=True)
    if result.status != "converged":
        if as_json or not console.is_one_stream():
            console.complain(result.message)
        raise typer.Exit(1)


def title(division: "Division") -> str:
    scenario = division.scenario
    size = f"{count(len(division.grid.buses), 'bus')} in {count(len(division.partition.names), 'region')}"
    return f"{Path(scenario.case).name}: {size}, {scenario.formulation.upper()}, {scenario.method.name}"


def _describe(result: Result) -> list[str]:
    seconds = result.seconds
    facts = [("status", result.status if result.converged else f"{result.status}: {result.message}")]
    if not result.rounds:
        return [table(facts, "<<")]
    facts += [
        ("objective", f"{number(result.objective, ',.2f')}{'' if result.converged else ' (not a solution)'}"),
        ("rounds", str(result.rounds)),
        ("violation", number(result.violation, ".1e")),
        ("mismatch", number(result.mismatch, ".1e")),
        (
            "time",
            f"{seconds.solve:.2f} s after {seconds.setup:.2f} s of set-up; "
            f"critical path {seconds.critical_path:.2f} s",
        ),
    ]
    return [table(facts, "<<"), _regions(result) if result.converged else ""]


def _regions(result: Result) -> str:
    header = ["region", "buses", "objective"]
    rows = {row.name: [row.name, f"{row.buses:,}", number(row.objective, ",.2f")] for row in result.regions}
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
    return table([header, *rows.values()])


def _describe_series(series: Series) -> list[str]:
    header = ["time", "status", "objective", "rounds", "violation"]
    rows = [
        [
            step.time,
            step.status,
            number(step.objective if step.status == "converged" else None, ",.2f"),
            str(step.rounds),
            number(step.violation, ".1e"),
        ]
        for step in series.steps[:MOST_STEPS_SHOWN]
    ]
    more = len(series.steps) - len(rows)
    rest = f"… and {count(more, 'more step')}; --out and --json give them all" if more else ""
    return [table([header, *rows], "<<>>>"), rest, series.message]
