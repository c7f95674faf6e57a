"""A report is made of these parts. All text in these classes is plain: the template escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

import tieline
from tieline.report.briefing import Tone
from tieline.report.wording import StateList

MISSING = "–"


@dataclass(frozen=True)
class Chart:
    title: str
    figure: dict[str, Any]  # in plotly's schema
    height: int = 300  # pixels


@dataclass(frozen=True)
class PageTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1  # how many columns, from the left, are words rather than numbers
    folded: bool = False


@dataclass(frozen=True)
class PageSection:
    title: str
    text: str
    charts: Sequence[Chart] = ()
    tables: Sequence[PageTable] = ()
    columns: int = 1  # of charts
    key: Mapping[str, str] | None = None  # the colour of each name in the charts
    stands_alone: bool = False  # its text is worth showing even with no chart or table
    listed: StateList | None = None

    @property
    def is_shown(self) -> bool:
        return bool(self.charts or self.tables or self.stands_alone or (self.listed and self.listed.states))


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    finding: str
    figures: Mapping[str, str]  # the headline numbers, by caption
    sections: Sequence[PageSection]
    tone: Tone = "plain"  # of the finding
    lead: str = ""  # a sentence below the finding
    warnings: Sequence[str] = ()


def number(value: float | None, style: str) -> str:
    return MISSING if value is None else format(value, f"z{style}")


def render(page: Page) -> str:
    here = files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((here / "page.html").read_text(encoding="utf-8")).render(
        page=page,
        sections=[section for section in page.sections if section.is_shown],
        style=(here / "page.css").read_text(encoding="utf-8"),
        plotly=get_plotlyjs(),
        version=tieline.__version__,
    )
