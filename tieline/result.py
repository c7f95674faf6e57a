"""The result of a solve is, field for field, what `tieline solve --json` prints."""

import json
import math
import os
from dataclasses import dataclass, field, fields, is_dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tieline.frames import check_table, data_frame, html_table
from tieline.stored import adapter, read_stored

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

FORMAT = 1


@dataclass(frozen=True, slots=True)
class Seconds:
    setup: float
    solve: float
    critical_path: float


@dataclass(frozen=True, slots=True)
class RegionRow:
    name: str
    pid: int
    buses: int
    objective: float | None
    export_mw: float | None = None


@dataclass(frozen=True, slots=True)
class RoundRow:
    round: int
    objective: float | None
    mismatch: float | None
    mismatch_l2: float | None
    dual_residual: float | None


@dataclass(frozen=True, slots=True)
class BusRow:
    bus: int
    region: str
    vm_pu: float | None
    va_deg: float | None
    price_per_mwh: float | None
    name: str | None = None
    price_per_mvarh: float | None = None
    imbalance_mw: float | None = None
    imbalance_mvar: float | None = None
    pd_mw: float | None = None
    qd_mvar: float | None = None
    title: str | None = None  # a name for people, where `name` is an identifier


@dataclass(frozen=True, slots=True)
class GeneratorRow:
    row: int
    bus: int
    pg_mw: float | None
    qg_mvar: float | None
    name: str | None = None
    pmax_mw: float | None = None  # what the unit could give in this step
    title: str | None = None
    reserve_mw: float | None = None


@dataclass(frozen=True, slots=True)
class FlowRow:
    row: int
    pf_mw: float | None
    qf_mvar: float | None
    pt_mw: float | None
    qt_mvar: float | None


@dataclass(frozen=True, slots=True)
class BranchRow(FlowRow):
    name: str | None = None
    from_bus: int | None = None
    to_bus: int | None = None
    loading_percent: float | None = None
    shadow_price_per_mvah: float | None = None  # what one more MVA of rating would save
    title: str | None = None


@dataclass(frozen=True, slots=True)
class StorageRow:
    row: int
    bus: int
    p_mw: float | None  # into the grid, like the next
    q_mvar: float | None
    charge_mw: float | None
    discharge_mw: float | None
    energy_mwh: float | None  # at the end of the step
    name: str | None = None
    title: str | None = None


@dataclass(frozen=True, slots=True)
class ContingencyRow:
    contingency: str
    loading_percent: float | None  # of the most loaded branch after it
    binding: bool
    splits_island: bool
    imbalance_mw: float | None
    imbalance_mvar: float | None


@dataclass(frozen=True, slots=True)
class ViolationRow:
    contingency: str | None  # None in the intact grid
    element: int | str | None  # its name if it has one, and else its row or its bus. None if it `diverged`
    region: str | None
    kind: Literal["loading", "voltage", "diverged"]
    value: float | None  # in A for a limit on current, else in MVA or, with dc, MW. A voltage is in p.u.
    limit: float | None  # the permanent one, in the same unit
    loading_percent: float | None  # of that limit
    temporary: bool | None  # whether the temporary limit is broken too
    unit: str | None = None  # of `value` and `limit`


@dataclass(frozen=True, slots=True)
class LoadingRow:
    """A branch is listed in each state in which it is heavily loaded, before the actions or after them."""

    contingency: str | None
    element: int | str
    region: str
    before_percent: float | None  # of the permanent limit, in the schedule's load flow, like the next two
    at_once_percent: float | None  # with the preventive actions alone
    after_percent: float | None  # with the curative ones too


@dataclass(frozen=True, slots=True)
class InterfaceRow:
    interface: str
    flow_mw: float | None
    min_mw: float | None
    max_mw: float | None
    shadow_price_per_mwh: float | None  # what one more MW of room at the limit that binds would save


@dataclass(frozen=True, slots=True)
class ReserveRow:
    zone: str
    required_mw: float | None
    reserve_mw: float | None
    shadow_price_per_mw: float | None


@dataclass(frozen=True, slots=True)
class SettlementRow:
    """All is in money per hour. Over the regions, the payments sum to zero."""

    region: str
    cost: float | None  # its own
    exchanges: float | None  # what it pays for its exchanges, at its own side's prices. Negative if it earns
    rent: float | None  # its half of each tie's rent, which it earns
    payment: float | None  # exchanges − rent


@dataclass(frozen=True, slots=True)
class ActionRow:
    action: str
    kind: str
    element: int | str  # its name if it has one, and else its row or its bus
    region: str
    contingency: str | None  # None if the action is preventive
    before: float | None  # in the kind's unit, like the next
    after: float | None
    cost: float | None  # per hour
    position: int | None = None  # the new tap position, where the source numbers them


TABLES: dict[str, type] = {
    "buses": BusRow,
    "generators": GeneratorRow,
    "branches": BranchRow,
    "dclines": FlowRow,
    "storage": StorageRow,
    "contingencies": ContingencyRow,
    "actions": ActionRow,
    "violations": ViolationRow,
    "loadings": LoadingRow,
    "interfaces": InterfaceRow,
    "reserves": ReserveRow,
    "settlement": SettlementRow,
}
OPTIONAL_TABLES = tuple(TABLES)[4:]  # which have a file only if they are of use


@dataclass(frozen=True, kw_only=True)
class Result:
    """Only a `converged` result is a solution. A number that does not exist is None.

    Each table is a list of rows with attributes, and `frame` makes a data frame of one.
    """

    format: int = FORMAT
    status: Literal["converged", "round_limit", "infeasible", "failed", "degraded"]
    message: str
    objective: float | None = None
    rounds: int = 0
    violation: float | None = None
    mismatch: float | None = None
    optimality: float | None = None
    imbalance_mw: float | None = None
    imbalance_mvar: float | None = None
    cost_of_security: float | None = None  # what the contingencies add to the objective
    relaxed_objective: float | None = None  # with every stepped control continuous
    secure: bool | None = None  # whether every limit holds in every state. None if that was not asked
    goal: str | None = None  # the objective that was sought, or `assess`
    voltages: str | None = None  # whether units' set points were `free`, `held` or `scheduled`
    start: str | None = None
    seconds: Seconds
    time: str | None = None  # of a service's step
    missing: list[str] = field(default_factory=list, repr=False)  # the regions that a `degraded` step lacked
    warnings: list[str] = field(default_factory=list, repr=False)  # what was left out or held fixed
    regions: list[RegionRow] = field(default_factory=list, repr=False)
    history: list[RoundRow] = field(default_factory=list, repr=False)
    buses: list[BusRow] = field(default_factory=list, repr=False)
    generators: list[GeneratorRow] = field(default_factory=list, repr=False)
    branches: list[BranchRow] = field(default_factory=list, repr=False)
    dclines: list[FlowRow] = field(default_factory=list, repr=False)
    storage: list[StorageRow] = field(default_factory=list, repr=False)
    contingencies: list[ContingencyRow] = field(default_factory=list, repr=False)
    actions: list[ActionRow] = field(default_factory=list, repr=False)
    violations: list[ViolationRow] = field(default_factory=list, repr=False)  # that are left
    loadings: list[LoadingRow] = field(default_factory=list, repr=False)
    interfaces: list[InterfaceRow] = field(default_factory=list, repr=False)
    reserves: list[ReserveRow] = field(default_factory=list, repr=False)
    settlement: list[SettlementRow] = field(default_factory=list, repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def frame(self, table: str) -> "DataFrame":
        """Return a table, such as `buses`, `regions` or `history`, indexed by its first column.

        It needs pandas.
        """
        kinds = TABLES | {"regions": RegionRow, "history": RoundRow}
        check_table(table, list(kinds))
        columns = [column.name for column in fields(kinds[table])]
        return data_frame(_plain(getattr(self, table)), columns).set_index(columns[0])

    def _repr_html_(self) -> str:
        shown = ("objective", "cost_of_security", "rounds", "violation", "optimality")
        facts = {name: getattr(self, name) for name in shown if getattr(self, name) is not None}
        regions = [
            {"region": r.name, "buses": r.buses, "objective": r.objective, "export_mw": r.export_mw}
            for r in self.regions
        ]
        warnings = "".join(f"<p>Warning: {escape(text)}</p>" for text in self.warnings)
        tables = html_table([facts]) + html_table(regions) if self.converged else ""
        return f"<p><b>{escape(self.status)}</b>: {escape(self.message)}</p>{tables}{warnings}"

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {column.name: _plain(getattr(self, column.name)) for column in fields(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Result":
        """Undo `to_dict`."""
        return adapter(cls).validate_python(data)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result.json, or the one in a run's folder."""
        file = Path(path)
        return read_stored(file / "result.json" if file.is_dir() else file, cls, FORMAT)


def outage_labels(result: Result) -> list[str]:
    """Return each contingency as it is shown. One that is named after a branch gets its title too."""
    titled = {row.name: f"{row.title} ({row.name})" for row in result.branches if row.title}
    return [titled.get(row.contingency, row.contingency) for row in result.contingencies]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list):
        return [_plain(row) for row in value]
    if is_dataclass(value):
        return {column.name: _plain(getattr(value, column.name)) for column in fields(value)}
    return value
