"""The report of a run: one solve, or a series of them."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from tieline.coordinator.series import Step
from tieline.local.manifest import read_manifest
from tieline.models.grid.ties import ties_of
from tieline.report import charts
from tieline.report.gridmap import GridMap
from tieline.report.page import Chart, Page, Section, Table, number
from tieline.result import Result
from tieline.scenarios.bundle import coordinator_folder, read_coordinator_bundle
from tieline.stored import read_stored

BLUE = charts.PALETTE[0]


@dataclass(frozen=True)
class StoredSeries:
    status: str
    message: str
    steps: list[Step]


def run_page(folder: Path, title: str) -> Page:
    path = folder / "result.json"
    if "steps" in read_stored(path, dict[str, Any]):
        return _series_page(folder, title, read_stored(path, StoredSeries))
    result = Result.load(path)
    grid = GridMap.read(folder, [region.name for region in result.regions])
    # Numbers of a run that found no solution must not be shown as if they were one.
    solution = _solution(result, grid) if result.converged else []
    verdict = (
        f"Solved, at an objective of {number(result.objective, ',.2f')}."
        if result.converged
        else "No solution."
    )
    figures = {
        "Status": result.status.replace("_", " "),
        **({"Objective": number(result.objective, ",.2f")} if result.converged else {}),
        "Rounds": f"{result.rounds:,}",
        "Violation, p.u.": number(result.violation, ".1e"),
        "Time, s": f"{result.seconds.solve:.2f}",
        "Critical path, s": f"{result.seconds.critical_path:.2f}",
    }
    return Page(
        title=title,
        subtitle=_settings(folder),
        finding=f"{verdict} {result.message}",
        figures=figures,
        sections=[*([grid.section()] if grid else []), _convergence(result), *solution],
        alarming=not result.converged,
    )


def _settings(folder: Path) -> str:
    if not coordinator_folder(folder).is_dir():
        return ""
    settings = read_coordinator_bundle(coordinator_folder(folder)).settings
    scale = "" if settings.scale == 1 else f" · loads × {settings.scale:g}"
    return f"{settings.formulation.upper()} · {settings.method.name} · tolerance {settings.tol:g}{scale}"


def _convergence(result: Result) -> Section:
    def chart(title: str, field: str, *, log: bool) -> Chart:
        rounds = [row.round for row in result.history]
        line = charts.line(title, rounds, (getattr(row, field) for row in result.history), BLUE)
        return Chart(title, charts.figure([line], charts.axis("round"), charts.axis(log=log)))

    drawn = [
        chart("Objective", "objective", log=False),
        chart("Mismatch between twins, p.u.", "mismatch", log=True),
        chart("Dual residual", "dual_residual", log=True),
    ]
    text = "The regions agree once the mismatch is small, and have an optimum once the dual residual is too."
    return Section("Convergence", text, drawn if len(result.history) > 1 else [], columns=3)


def _solution(result: Result, grid: GridMap | None) -> list[Section]:
    if grid is None or not result.buses:
        rows = [[row.name, f"{row.buses:,}", number(row.objective, ",.2f")] for row in result.regions]
        table = Table("By region", ["Region", "Buses", "Objective"], rows)
        return [Section("Solution", "The rest of the solution is with the regions.", tables=[table])]
    maps = [
        grid.shaded("Price per MWh", {bus.bus: bus.price_per_mwh for bus in result.buses}, "z,.2f"),
        grid.shaded("Voltage, p.u.", {bus.bus: bus.vm_pu for bus in result.buses}, ".4f"),
    ]
    text = "Point at a bus for its value. The colours span the 2nd to the 98th percentile."
    return [Section("Solution", text, maps, [_by_region(result), _tie_flows(result, grid)], columns=2)]


def _by_region(result: Result) -> Table:
    owner = {bus.bus: bus.region for bus in result.buses}
    generation: dict[str, float] = defaultdict(float)
    for unit in result.generators:
        generation[owner[unit.bus]] += unit.pg_mw or 0.0
    rows = []
    for region in result.regions:
        own = [bus for bus in result.buses if bus.region == region.name]
        prices = [bus.price_per_mwh for bus in own if bus.price_per_mwh is not None]
        spread = [number(pick(prices) if prices else None, ",.2f") for pick in (min, median, max)]
        rows.append(
            [region.name, number(region.objective, ",.2f"), f"{generation[region.name]:z,.1f}", *spread]
        )
    header = ["Region", "Objective", "Generation, MW", "Lowest price", "Median price", "Highest price"]
    return Table("By region", header, rows)


def _tie_flows(result: Result, grid: GridMap) -> Table:
    lines, links = ({flow.row: flow for flow in flows} for flows in (result.branches, result.dclines))
    rows = []
    for region in grid.regions:
        for tie in ties_of(region):
            table, flows = (region.grid.dclines, links) if tie.is_dc else (region.grid.branches, lines)
            if table.from_bus[tie.position] == tie.near_bus and (flow := flows.get(table.row[tie.position])):
                powers = (flow.pf_mw, flow.qf_mvar, flow.pt_mw, flow.qt_mvar)
                rows.append([tie.name, region.name, tie.neighbour, *(number(p, ",.2f") for p in powers)])
    header = ["Tie", "From", "To", "pf, MW", "qf, MVAr", "pt, MW", "qt, MVAr"]
    return Table("Flows on the ties", header, rows, labels=3, folded=len(rows) > 20)


def _series_page(folder: Path, title: str, series: StoredSeries) -> Page:
    manifest, steps = read_manifest(folder), series.steps
    grid = GridMap.read(folder, list(manifest.regions) if manifest else [])
    objectives = [step.objective if step.status == "converged" else None for step in steps]
    drawn = [
        Chart(
            name,
            charts.figure(
                [charts.line(name, range(1, len(steps) + 1), values, BLUE)],
                charts.axis("step"),
                charts.axis(),
            ),
        )
        for name, values in (("Objective", objectives), ("Rounds", [float(step.rounds) for step in steps]))
    ]
    rows = [
        [
            str(at),
            step.time,
            step.status,
            number(cost, ",.2f"),
            str(step.rounds),
            number(step.violation, ".1e"),
        ]
        for at, (step, cost) in enumerate(zip(steps, objectives, strict=True), start=1)
    ]
    header = ["Step", "Time", "Status", "Objective", "Rounds", "Violation, p.u."]
    table = Table("Every step", header, rows, labels=3, folded=len(rows) > 50)
    return Page(
        title=title,
        subtitle=_settings(folder),
        finding=series.message,
        figures={
            "Steps": f"{len(steps):,}",
            "Rounds in all": f"{sum(step.rounds for step in steps):,}",
            "Time, s": f"{sum(step.seconds for step in steps):.2f}",
        },
        sections=[
            *([grid.section()] if grid else []),
            Section("Steps", "A step that did not converge has no objective.", drawn, [table], columns=2),
        ],
        alarming=series.status != "converged",
    )
