"""This is the report of one region of a deployment, from its own solution.json."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.formats.yamlfile import read_yaml
from tieline.report.briefing import has_answer, operating_figures
from tieline.report.markets import market_sections
from tieline.report.operation import operation_sections
from tieline.report.page import Page
from tieline.report.security import security_sections
from tieline.report.shedding import shed_load
from tieline.report.solution import congestion_sections
from tieline.report.wording import cost_of, counted
from tieline.result import TABLES, Result
from tieline.scenarios.bundle import REGION_FILE, RegionFile
from tieline.stored import read_stored

SOLUTION_FILE = "solution.json"


def region_page(folder: Path) -> Page:
    name, result = _read(folder / SOLUTION_FILE)
    subtitle = " · ".join(filter(None, ("one region's part of the solution", result.time)))
    if not (has_answer(result) or (result.status == "infeasible" and result.violations)):
        return Page(name, subtitle, f"No solution. The status is {result.status}.", {}, [], tone="bad")
    shed = shed_load(result)
    facts = ["sheds load"] * bool(shed)
    facts += [f"has {counted(len(result.violations), 'violation')}"] * bool(result.violations)
    if result.goal != "assess":
        facts.append(f"takes {counted(len(result.actions), 'action') if result.actions else 'no action'}")
    verdict = {True: "Secure. ", False: "Not secure. ", None: ""}[result.secure if not shed else None]
    figures = {"Load shed": max(shed, key=lambda state: state.mw).amount} if shed else {}
    if cost := cost_of(result.actions):
        figures["Cost of its actions"] = f"{cost:z,.2f}"
    if paid := sum(row.payment or 0.0 for row in result.settlement):
        figures["It pays the others" if paid > 0 else "The others pay it"] = f"{abs(paid):,.2f}"
    return Page(
        title=name,
        subtitle=subtitle,
        finding=f"{verdict}This region {' and '.join(facts or ['has no violation'])}.",
        lead="The coordinator's report has the verdict and the cost for the whole grid.",
        figures=figures | operating_figures(result),
        sections=[
            *security_sections(result, SOLUTION_FILE),
            *market_sections(result),
            *operation_sections(result),
            *congestion_sections(result),
        ],
        tone="bad" if shed or result.violations or result.secure is False else "plain",
        warnings=result.warnings,
    )


def _read(path: Path) -> tuple[str, Result]:
    """Return the region's name, and its tables as those of a result. The file has them by column."""
    part = read_stored(path, dict[str, Any])
    data = {key: part[key] for key in part if key in ("status", "secure", "goal", "time", "warnings")}
    data |= {"message": "", "seconds": {"setup": 0, "solve": 0, "critical_path": 0}}
    if not data.get("goal") and (bundle := path.with_name(REGION_FILE)).is_file():
        data["goal"] = read_yaml(bundle, RegionFile).objective
    try:
        for name, row_type in TABLES.items():
            if isinstance(table := part.get(name), dict):
                known = [column.name for column in fields(row_type) if column.name in table]
                cells = zip(*(table[title] for title in known), strict=True)
                data[name] = [dict(zip(known, row, strict=True), region=part["region"]) for row in cells]
        return str(part["region"]), Result.from_dict(data)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: it is damaged, or not a region's solution") from None
