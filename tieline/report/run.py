"""This is the report of a run, which is one solve or a series of them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from tieline.formats.yamlfile import read_yaml
from tieline.local.inputs.manifest import Manifest, read_manifest
from tieline.report import charts
from tieline.report.briefing import brief, has_answer
from tieline.report.gridmap import GridMap
from tieline.report.markets import market_sections
from tieline.report.operation import operation_sections
from tieline.report.page import MISSING, Chart, Page, PageSection, PageTable, number
from tieline.report.security import security_sections
from tieline.report.series import StoredSeries, series_page, series_so_far
from tieline.report.solution import branch_names, solution_sections
from tieline.result import Result
from tieline.scenarios.bundle import (
    COORDINATOR_FILE,
    REGION_FILE,
    RegionFile,
    coordinator_folder,
    read_coordinator_bundle,
    region_folder,
)
from tieline.scenarios.schema import RESPONSE, Settings
from tieline.stored import read_stored


def run_page(folder: Path, title: str) -> Page:
    path, manifest, settings = folder / "result.json", read_manifest(folder), _stored_settings(folder)
    subtitle = _subtitle(settings, manifest)
    formulation = settings.formulation if settings else manifest.formulation if manifest else None
    if not path.exists() or _is_series(path):
        series = read_stored(path, StoredSeries) if path.exists() else series_so_far(folder / "steps.csv")
        if not series.steps:
            return Page(title, subtitle, series.message, {}, [], tone="bad")
        if not any(step.goal for step in series.steps) and (goal := _bundled_goal(folder, manifest)):
            series = replace(series, steps=[replace(step, goal=goal) for step in series.steps])
        return series_page(folder, title, subtitle, series, manifest.regions if manifest else {}, formulation)
    result = Result.load(path)
    result = replace(result, goal=result.goal or _bundled_goal(folder, manifest))
    regions: dict[str, list[int]] = {region.name: [] for region in result.regions}
    for bus in result.buses:
        regions.setdefault(bus.region, []).append(bus.bus)
    grid, briefing = GridMap.read(folder, regions, branch_names(result)), brief(result, formulation)
    sections = security_sections(result, path.name) if has_answer(result) else []
    if result.converged:  # Numbers of a run that found no solution must not be shown as if they were one.
        sections += [*market_sections(result), *operation_sections(result), *solution_sections(result, grid)]
    return Page(
        title=title,
        subtitle=subtitle,
        finding=briefing.verdict,
        lead=" ".join(briefing.notes),
        figures=briefing.figures,
        sections=[*sections, *([grid.section()] if grid else []), _convergence(result)],
        tone=briefing.tone,
        warnings=result.warnings,
    )


def _is_series(path: Path) -> bool:
    """Search the file first, which spares a large result a second parsing."""
    return b'"steps"' in path.read_bytes() and "steps" in read_stored(path, dict[str, Any])


def _bundled_goal(folder: Path, manifest: Manifest | None) -> str | None:
    """A result of an earlier release does not say what was minimised, but its regions' bundles do."""
    files = (region_folder(folder, name) / REGION_FILE for name in (manifest.regions if manifest else ()))
    return next((read_yaml(file, RegionFile).objective for file in files if file.is_file()), None)


def _stored_settings(folder: Path) -> Settings | None:
    """Return the settings of a local run, or those of a deployment if this is its coordinator's folder."""
    bundles = (own for own in (coordinator_folder(folder), folder) if (own / COORDINATOR_FILE).is_file())
    return next((read_coordinator_bundle(bundle).settings for bundle in bundles), None)


def _subtitle(settings: Settings | None, manifest: Manifest | None) -> str:
    if settings is None:
        known = manifest and manifest.formulation and (manifest.formulation.upper(), manifest.method or "")
        return " · ".join(known or ())
    words = [settings.formulation.upper(), settings.method.name, f"tolerance {settings.tol:g}"]
    words += [f"loads × {settings.scale:g}"] * (settings.scale != 1)
    words += [f"imbalance at {settings.imbalance_price:,g}"] if settings.imbalance_price else []
    words += [f"horizon {settings.horizon}"] if settings.horizon else []
    words += [f"ramp {settings.ramp:g}"] if settings.ramp is not None else []
    words += [f"response {settings.response:g}"] * (settings.response != RESPONSE)
    return " · ".join(words)


def _convergence(result: Result) -> PageSection:
    def chart(title: str, field: str, *, log: bool) -> Chart:
        rounds = [row.round for row in result.history]
        line = charts.line(title, rounds, (getattr(row, field) for row in result.history), charts.PALETTE[0])
        return Chart(title, charts.figure([line], charts.axis("round"), charts.axis(log=log)))

    drawn = [
        chart("Objective", "objective", log=False),
        chart("Mismatch between twins, p.u.", "mismatch", log=True),
        chart("Dual residual", "dual_residual", log=True),
    ]
    text = (
        "Twins are two regions' copies of one value on their border. The regions agree once the mismatch is "
        "small, and have an optimum once the dual residual is too."
    )
    if result.optimality is not None:
        text += " Optimality estimates the share of the objective that could still be saved."
    facts = {
        "Status": result.status.replace("_", " "),
        "Start": result.start or MISSING,
        "Rounds": f"{result.rounds:,}",
        "Violation, p.u.": number(result.violation, ".1e"),
        "Optimality": number(result.optimality, ".1e"),
        "Time, s": f"{result.seconds.solve:.2f}",
        "Critical path, s": f"{result.seconds.critical_path:.2f}",
    }
    if result.converged and result.relaxed_objective is not None:
        facts["Objective with no steps"] = number(result.relaxed_objective, ",.2f")
    table = PageTable("The solve", list(facts), [list(facts.values())], result.message, labels=2)
    drawn = drawn[result.goal == "assess" :] if len(result.history) > 1 else []
    return PageSection("Convergence", text, drawn, [table], columns=len(drawn))
