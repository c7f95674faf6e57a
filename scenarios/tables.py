"""These keys of a scenario name its tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, FiniteFloat, Tag

from tieline.formats.sheets.vocabulary import TIMINGS
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.scenarios.section import KeyGroup


def _form(value: Any) -> str:
    if isinstance(value, NamedFile):
        return "<keys>"
    if isinstance(value, Mapping):
        by_bus = all(str(key).replace(".", "").isdecimal() for key in value)
        return "<memory>" if by_bus else "<keys>"
    return "<memory>" if hasattr(value, "columns") else "<path>"


def _file_form(value: Any) -> str:
    return "<memory>" if hasattr(value, "columns") else "<path>"


def _outages_form(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    return "<word>" if isinstance(value, str) and value in ("all", "listed") else _file_form(value)


def _case_form(value: Any) -> str:
    return "<word>" if isinstance(value, str) and value == "case" else _file_form(value)


def _controls_form(value: Any) -> str:
    words = set(value.split(",")) if isinstance(value, str) else {""}
    return "<word>" if words == {"all"} or words <= _CONTROL_WORDS else _file_form(value)


def _joined(value: Any) -> Any:
    """Write words that come as a list, or with blanks or capitals, as the flag has them."""
    listed = isinstance(value, list | tuple) and all(isinstance(word, str) for word in value)
    text = ",".join(value) if listed else value
    plain = "".join(text.split()).lower() if isinstance(text, str) else None
    return plain if _controls_form(plain) == "<word>" else text


_CONTROL_WORDS = {kind.word for kind in CONTROL_KINDS}
_Path = Annotated[Path, Tag("<path>")]
_InMemory = Annotated[Any, Tag("<memory>")]  # a data frame, or loads by bus


class NamedFile(KeyGroup):
    """This is a file with a column per unit, branch, bus, zone or area."""

    file: Annotated[_Path | _InMemory, Discriminator(_file_form)]
    column: str | None = None  # what its numbers are
    by: str | None = None  # what its columns are
    # Each of the rest gives one value to all that the file lists.
    status: FiniteFloat | None = None
    pmin_mw: FiniteFloat | None = None
    pmax_mw: FiniteFloat | None = None
    qmin_mvar: FiniteFloat | None = None
    qmax_mvar: FiniteFloat | None = None
    p_mw: FiniteFloat | None = None
    v_pu: FiniteFloat | None = None
    up_per_mwh: FiniteFloat | None = None
    down_per_mwh: FiniteFloat | None = None
    when: Literal["preventive", "curative", "both"] | None = None
    cost_scale: FiniteFloat | None = None
    cost_per_mwh: FiniteFloat | None = None
    ramp_mw: FiniteFloat | None = None
    rate_mva: FiniteFloat | None = None
    pd_mw: FiniteFloat | None = None
    qd_mvar: FiniteFloat | None = None

    @property
    def fixed(self) -> dict[str, float]:
        given = self.model_dump(exclude={"file", "column", "by"}, exclude_none=True)
        return given | ({"when": TIMINGS[self.when]} if self.when else {})


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else () if value is None else (value,)


def _alone(value: Any) -> Any:
    """A list of one is that one, and an empty list is nothing."""
    return next(iter(value), None) if isinstance(value, list | tuple) and len(value) < 2 else value


Table = Annotated[_Path | Annotated[NamedFile, Tag("<keys>")] | _InMemory, Discriminator(_form)]
Tables = Annotated[tuple[Table, ...], BeforeValidator(_listed)]
SmallTables = Annotated[
    tuple[Annotated[_Path | _InMemory, Discriminator(_file_form)], ...], BeforeValidator(_listed)
]
_CaseWord = Annotated[Literal["case"], Tag("<word>")]
CaseOrTable = Annotated[_CaseWord | _Path | _InMemory, Discriminator(_case_form)] | None
_OutageWord = Annotated[Literal["all", "listed"], Tag("<word>")]
_OutageList = tuple[Annotated[_OutageWord | _Path | _InMemory, Discriminator(_outages_form)], ...]
Outages = Annotated[
    Annotated[
        _OutageWord | _Path | _InMemory | Annotated[_OutageList, Tag("<list>")], Discriminator(_outages_form)
    ]
    | None,
    BeforeValidator(_alone),
]


_Words = Annotated[str, Tag("<word>")]
ControlsKey = Annotated[
    Annotated[_Words | _Path | _InMemory, Discriminator(_controls_form)] | None, BeforeValidator(_joined)
]
