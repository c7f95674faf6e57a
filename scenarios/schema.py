"""These are the keys of a scenario."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, field_validator, model_validator

from tieline.errors import InputError, TielineWarning
from tieline.models.consensus.exchange import Options
from tieline.models.consensus.methods import METHODS
from tieline.registry import name_of, with_options
from tieline.scenarios.drawn import DrawnSeries
from tieline.scenarios.names import FormulationName, MethodName
from tieline.scenarios.section import KeyGroup, Positive
from tieline.scenarios.study import StudySettings
from tieline.scenarios.tables import CaseOrTable, ControlsKey, Outages, SmallTables, Tables

ObjectiveName = Literal["cost", "losses", "redispatch", "actions", "margin"]
VoltagesName = Literal["free", "held", "scheduled"]
# A step's label. Python may also give a date, or the number that labels the step.
Time = Annotated[str, BeforeValidator(lambda time: str(time) if isinstance(time, date | int) else time)]


MOST_STEPS = 1000  # of one problem
RESPONSE = 0.1
LINKING_KEYS = ("horizon", "ramp", "contingencies", "response")

_NO_RESPONSE = "response does not apply to {}, where units share an outage's imbalance by their PMAX"


class MethodSettings(KeyGroup):
    name: MethodName = "newton"
    coupling: Literal["ports", "overlap"] = "ports"
    schedule: Literal["parallel", "sequential"] = "parallel"
    rho: Positive | None = None
    adaptive: bool | None = None
    anderson: Annotated[int, Field(ge=0, le=1000)] = 30
    dual_step: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _own_options_into_name(cls, keys: Any) -> Any:
        if not (isinstance(keys, Mapping) and isinstance(name := keys.get("name"), str)):
            return keys
        if name not in METHODS:  # which is the fault, and not that its options are unknown
            return {"name": name}
        own = {key: keys[key] for key in (METHODS.options(name) if len(keys) > 1 else ()) if key in keys}
        if own:  # a stored file has every common key, so those count only where they were changed
            own = {
                k: v for k, v in own.items() if k not in cls.model_fields or v != cls.model_fields[k].default
            }
        return {key: keys[key] for key in keys if key not in own} | {"name": with_options(name, own)}

    @model_validator(mode="after")
    def _only_keys_that_apply(self) -> "MethodSettings":
        for key in sorted(self.model_dump(exclude_defaults=True, exclude={"name"})):
            if key not in METHODS[self.name].reads:
                *others, last = (name for name in METHODS.own if key in METHODS[name].reads)
                raise ValueError(
                    f"{key} applies only to {', '.join(others)} and {last}, not to {name_of(self.name)}"
                )
        return self

    def options(self, tol: float, exhaust: bool = False) -> Options:
        return Options(tol=tol, exhaust=exhaust, **self.model_dump(exclude={"name"}))


class Settings(StudySettings):
    """These are all the keys of a scenario that the coordinator may know."""

    method: MethodSettings = MethodSettings()
    formulation: FormulationName = "ac"
    scale: Annotated[float, Field(ge=0, le=1e6, allow_inf_nan=False)] = 1.0
    tol: Positive = 1e-4
    max_rounds: Annotated[int, Field(ge=1)] | None = None
    imbalance_price: Annotated[Positive, Field(le=1e15)] | None = None  # per MWh and per MVArh
    horizon: Annotated[int, Field(ge=1, le=MOST_STEPS)] | Literal["all"] | None = None
    ramp: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None  # of PMAX − PMIN, per step
    step_minutes: Annotated[Positive, Field(le=1e9)] | None = None
    # A scenario names the table. The coordinator knows only that the regions have `listed` their own.
    contingencies: Outages = None
    response: Annotated[float, Field(ge=0, allow_inf_nan=False)] = RESPONSE  # of PMAX, after an outage
    voltages: VoltagesName | None = None  # by default, what the objective and the source of the grid call for
    assess: bool = False  # run the schedule's load flows, and optimise nothing

    @model_validator(mode="after")
    def _only_with_their_problem(self) -> "Settings":
        if self.ramp is not None and self.horizon is None:
            raise ValueError("ramp binds a step to the next, so it needs a horizon")
        if self.response != RESPONSE and self.from_schedule:
            raise ValueError(_NO_RESPONSE.format(self._job))
        if self.response != RESPONSE and self.contingencies is None:
            raise ValueError("response is what units do after an outage, so it needs contingencies")
        if self.assess and self.voltages not in (None, "scheduled"):
            raise ValueError(f"assess keeps the schedule's voltages, so they cannot be {self.voltages}")
        if self._job and self.multi_period:
            raise ValueError(f"{self._job} is for one step at a time, so it takes no horizon above 1")
        if self._job and not self.runs_load_flows:
            raise ValueError(f"{self._job} needs the formulation ac or dc, not {name_of(self.formulation)}")
        return self

    @property
    def from_schedule(self) -> bool:
        """Tell whether units stay at their schedule, as far as no action moves them."""
        return self.assess

    @property
    def uses_set_points(self) -> bool:
        """Tell whether units hold voltage set points, as they do in a load flow."""
        return self.voltages in ("held", "scheduled") or (self.voltages is None and self.from_schedule)

    @property
    def multi_period(self) -> bool:
        return self.horizon not in (None, 1)

    @property
    def runs_load_flows(self) -> bool:
        """Tell whether the formulation and the horizon allow for outages that unfold as in a load flow."""
        return name_of(self.formulation) in ("ac", "dc") and not self.multi_period

    @property
    def _job(self) -> str:
        """Name what makes this the operator's job, if anything does."""
        return "assess" if self.assess else f"voltages {self.voltages}" if self.uses_set_points else ""

    @property
    def linked(self) -> bool:
        """Tell whether a solve is multi-period or security-constrained."""
        return self.horizon is not None or self.contingencies is not None

    @field_validator("method", mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class Scenario(Settings):
    format: Literal[1] = 1
    case: str | Annotated[dict[str, str], Field(min_length=1)]  # a PGLib name, a path, or a model per region
    regions: Annotated[int, Field(ge=1)] | Literal["areas", "zones", "countries"] | Path | None = None
    partition_seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    objective: ObjectiveName = "cost"
    loads: Tables = ()
    generators: Tables = ()
    branches: Tables = ()
    storage: SmallTables = ()  # the energies that stores begin and end with
    controls: ControlsKey = None  # the devices that may move
    crac: Path | None = None  # OpenRAO's JSON, with contingencies, monitored flows and actions
    interfaces: CaseOrTable = None
    reserves: CaseOrTable = None
    series: DrawnSeries | None = None  # drawn conditions, in place of those three
    from_: Annotated[Time | None, Field(alias="from")] = None
    until: Time | None = None
    keep: Literal["all", "tables"] = "all"
    start: Literal["cold"] | Path = "cold"
    reveal_supply: bool = False  # whether the regions of a split consent to it; on one machine they do

    @model_validator(mode="before")
    @classmethod
    def _assess_needs_no_costs(cls, keys: Any) -> Any:
        with suppress(ValidationError):  # The key itself is refused later, by its name.
            if isinstance(keys, Mapping) and TypeAdapter(bool).validate_python(keys.get("assess", False)):
                return {**keys, "objective": "actions"}
        return keys

    @model_validator(mode="after")
    def _only_for_the_operators_job(self) -> "Scenario":
        if self.crac and not self.from_schedule:
            raise ValueError("a CRAC is for `assess`, or for the objective actions or margin")
        if self.from_schedule and "response" in self.model_fields_set:
            raise ValueError(_NO_RESPONSE.format(self._job))
        if self.assess and self.controls is not None:
            raise ValueError("assess moves nothing, so it takes no controls")
        return self

    @property
    def from_schedule(self) -> bool:
        return self.assess or self.objective in ("actions", "margin")

    @property
    def _job(self) -> str:
        return f"the objective {self.objective}" if self.from_schedule and not self.assess else super()._job

    @model_validator(mode="after")
    def _drawn_or_read(self) -> "Scenario":
        if self.series and self._has_tables:
            raise ValueError(
                "`series` draws all the conditions, so it takes no loads, generators or branches"
            )
        if self.storage and self.horizon is None:
            raise ValueError("storage is modelled only with a horizon")
        return self

    @property
    def case_name(self) -> str:
        return Path(self.case).name if isinstance(self.case, str) else " with ".join(self.case)

    @property
    def _has_tables(self) -> bool:
        return bool(self.loads or self.generators or self.branches)

    @property
    def has_conditions(self) -> bool:
        return self._has_tables or self.series is not None

    def settings(self) -> Settings:
        keys = {key: getattr(self, key) for key in Settings.model_fields}
        if self.contingencies is not None:
            keys["contingencies"] = "all" if self.every_branch_fails else "listed"
        return Settings(**keys)

    @property
    def _outage_sources(self) -> tuple[Any, ...]:
        given = self.contingencies
        return given if isinstance(given, tuple) else () if given is None else (given,)

    @property
    def outage_tables(self) -> list[Any]:
        """Return the files and the data frames that `contingencies` names."""
        words = ("all", "listed") if self.crac else ("all",)  # A CRAC lists its own.
        return [one for one in self._outage_sources if not (isinstance(one, str) and one in words)]

    @property
    def every_branch_fails(self) -> bool:
        return any(isinstance(one, str) and one == "all" for one in self._outage_sources)

    def for_a_study(self) -> "Scenario":
        if self._job:
            raise InputError(
                f"a study learns from optimal power flows with free voltages, not from {self._job}"
            )
        if self.linked:
            text = "a study solves each step alone and with no outage; its models then start any horizon"
            warnings.warn(text, TielineWarning, stacklevel=2)
        defaults = {key: type(self).model_fields[key].default for key in (*LINKING_KEYS, "storage")}
        return self.model_copy(update=defaults)
