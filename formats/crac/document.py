"""This is the part of a CRAC's JSON that Tieline models, under the names of every version from 1.0 on."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, FiniteFloat, ValidationError
from pydantic.alias_generators import to_camel

from tieline.errors import InputError
from tieline.formats.text import MEGABYTE, quoted, read_text
from tieline.models.grid.cases.findings import MAX_ALIKE

MAX_BYTES = 100 * MEGABYTE

_Number = Annotated[FiniteFloat, Field(ge=-1e12, le=1e12, strict=True)]
_Cost = Annotated[_Number, Field(ge=0)]
_Position = Annotated[int, Field(ge=-(2**31), lt=2**31)]
_Text = Annotated[str, Field(min_length=1)]


def _called(*names: str, default: Any = ...) -> Any:
    return Field(default, validation_alias=AliasChoices(*names))


class CracPart(BaseModel):
    """The keys that it does not declare are kept, so that each can be refused by name."""

    model_config = ConfigDict(frozen=True, extra="allow", alias_generator=to_camel, defer_build=True)
    remarks: ClassVar[tuple[str, ...]] = ("name", "operator", "border")  # keys that change no answer

    def other_keys(self) -> dict[str, Any]:
        """Return the keys that say something, and are not modelled, with those of the parts without an id."""
        given = (self.model_extra or {}).items()
        found = {key: own for key, own in given if key not in self.remarks and own not in (None, [], {})}
        for name in type(self).model_fields:
            value = getattr(self, name)
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, CracPart) and not isinstance(part, NamedPart):
                    found |= part.other_keys()
        return found


class NamedPart(CracPart):
    id: _Text


class CracInstant(NamedPart):
    kind: str


class CracContingency(NamedPart):
    network_elements_ids: tuple[_Text, ...] = ()


class Threshold(CracPart):
    unit: Literal["ampere", "megawatt", "percent_imax"]
    min: _Number | None = None
    max: _Number | None = None
    side: Literal[
        1,
        2,
        "left",
        "right",
        "onLeftSide",
        "onRightSide",
        "onRegulatedSide",
        "onNonRegulatedSide",
        "onLowVoltageLevel",
        "onHighVoltageLevel",
    ] = _called("side", "rule")


class FlowCnec(NamedPart):
    network_element_id: _Text
    instant: str
    contingency_id: str | None = None
    optimized: bool = False
    monitored: bool = False
    margin_mw: _Number = _called("reliabilityMargin", "frm", default=0.0)
    i_max: tuple[float | None, ...] | None = None  # for both sides, or for each
    nominal_v: tuple[float | None, ...] | None = None
    thresholds: Annotated[tuple[Threshold, ...], Field(min_length=1)]


class UsageRule(CracPart):
    instant: str
    usage_method: Literal["available", "unavailable", "forced", "undefined"] = "available"


class StateRule(UsageRule):
    contingency_id: str | None = None


class CracAction(NamedPart):
    remarks = (*CracPart.remarks, "speed", "initialSetpoint", "tapToAngleConversionMap")
    on_instant: tuple[UsageRule, ...] = _called("onInstantUsageRules", "freeToUseUsageRules", default=())
    on_state: tuple[StateRule, ...] = _called("onContingencyStateUsageRules", "onStateUsageRules", default=())
    activation_cost: _Cost | None = None


class ConnectionAction(CracPart):
    network_element_id: _Text
    action_type: Literal["open", "close"]


class TapPosition(CracPart):
    network_element_id: _Text
    position: _Position = _called("tapPosition", "setpoint")


class SwitchPair(CracPart):
    open: _Text
    close: _Text


class CracNetworkAction(CracAction):
    topological_actions: tuple[ConnectionAction, ...] = ()
    terminals_connection_actions: tuple[ConnectionAction, ...] = ()
    switch_actions: tuple[ConnectionAction, ...] = ()
    switch_pairs: tuple[SwitchPair, ...] = ()
    taps: tuple[TapPosition, ...] = _called("phaseTapChangerTapPositionActions", "pstSetpoints", default=())

    def switchings(self) -> list[tuple[str, bool]]:
        """Return each element that it switches, and whether it closes it."""
        single = (*self.topological_actions, *self.terminals_connection_actions, *self.switch_actions)
        paired = [own for pair in self.switch_pairs for own in ((pair.open, False), (pair.close, True))]
        return [(own.network_element_id, own.action_type == "close") for own in single] + paired


class CracRange(CracPart):
    min: _Number | None = None
    max: _Number | None = None
    range_type: Literal[
        "absolute", "relativeToInitialNetwork", "relativeToPreviousInstant", "relativeToPreviousTimeStep"
    ] = "absolute"


class VariationCosts(CracPart):
    up: _Cost = 0.0
    down: _Cost = 0.0


class CracRangeAction(CracAction):
    network_element_id: _Text
    group_id: str | None = None
    initial_tap: _Position | None = None
    ranges: tuple[CracRange, ...] = ()
    variation_costs: VariationCosts | None = None


class CracDocument(CracPart):
    remarks = ("id", "name", "info", "type", "version", "timestamp", "networkElementsNamePerId")
    instants: tuple[CracInstant, ...] = ()
    contingencies: tuple[CracContingency, ...] = ()
    flow_cnecs: tuple[FlowCnec, ...] = ()
    network_actions: tuple[CracNetworkAction, ...] = ()
    pst_range_actions: tuple[CracRangeAction, ...] = ()
    hvdc_range_actions: tuple[CracRangeAction, ...] = ()

    def switched_elements(self) -> set[str]:
        """Return all that an action or a contingency opens or closes."""
        lost = {name for own in self.contingencies for name in own.network_elements_ids}
        return lost | {name for action in self.network_actions for name, _ in action.switchings()}


def read_document(path: Path) -> CracDocument:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise InputError(f"{path}: one object gives the key {quoted(key)} two values")
        return found

    try:
        data = json.loads(read_text(path, MAX_BYTES), object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not whole JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: its JSON is nested too deeply, or has too long a number") from None
    if not (isinstance(data, dict) and data.get("type") == "CRAC"):
        raise InputError(f'{path}: this is not a CRAC in OpenRAO\'s JSON, which has "type": "CRAC"')
    if not re.fullmatch(r"[12]\.[0-9]{1,3}", version := str(data.get("version"))):
        raise InputError(f"{path}: it has version {quoted(version)}, and Tieline reads 1.0 up to 2.x")
    try:
        return CracDocument.model_validate(data)
    except ValidationError as error:
        faults = [
            f"{path}: {_place(data, own['loc'])}: {own['msg'].replace('tuple', 'list')}"
            for own in error.errors(include_url=False, include_input=False)
        ]
        raise InputError(*faults[:MAX_ALIKE]) from None


def _place(data: Any, keys: tuple[int | str, ...]) -> str:
    """Spell out where a value stands, with the identifier of each entry on the way."""
    words = []
    for key in keys:
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        named = isinstance(key, int) and isinstance(data, dict) and isinstance(data.get("id"), str)
        words.append(quoted(data["id"]) if named else str(key + 1) if isinstance(key, int) else key)
    return " ".join(words)
