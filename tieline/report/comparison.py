"""This is the page of `tieline compare`."""

from collections.abc import Sequence

from tieline.report import charts
from tieline.report.page import Chart, Page, PageSection, PageTable, number
from tieline.study.comparison import Entrant

HEADER = ("Method", "Status", "Rounds", "Seconds", "Critical path", "kB", "% above central")


def cells(entrant: Entrant) -> list[str]:
    result = entrant.result
    times = (f"{seconds:.2f}" for seconds in (result.seconds.solve, result.seconds.critical_path))
    gap = number(entrant.gap_percent(result.objective) if result.converged else None, ".4f")
    return [entrant.method, result.status, f"{result.rounds:,}", *times, f"{entrant.bytes / 1e3:,.0f}", gap]


def comparison_page(title: str, entrants: Sequence[Entrant]) -> Page:
    by_region = [entrant for entrant in entrants if entrant.method != "central"]
    colours, lines = charts.colours_of(entrant.method for entrant in by_region), []
    for entrant in by_region:
        history = entrant.result.history
        gaps = [gap and abs(gap) for gap in (entrant.gap_percent(row.objective) for row in history)]
        lines.append(
            charts.line(entrant.method, [row.round for row in history], gaps, colours[entrant.method])
        )
    plot = Chart(
        "Size of the cost gap to central, %",
        charts.figure(lines, charts.axis("round"), charts.axis(log=True)),
        420,
    )
    table = PageTable("By method", HEADER, list(map(cells, entrants)), labels=2)
    solved = [entrant for entrant in by_region if entrant.result.converged]
    finding = "No method converged by region."
    if solved:
        best = min(solved, key=lambda entrant: entrant.result.rounds)
        finding = f"{best.method} takes the fewest rounds: {best.result.rounds:,}."
    text = "Seconds leave out the set-up. The critical path is the time with a machine per region."
    section = PageSection("Methods", text, [plot] if entrants[0].reference else [], [table], key=colours)
    return Page(title, "methods compared", finding, {}, [section], tone="plain" if solved else "bad")
