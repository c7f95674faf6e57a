"""The outcome is what the coordinator knows at the end of a solve.

None of it is an inner value of a region.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from tieline.models.consensus.exchange import State
from tieline.protocol.messages import Status

FORMAT = 1


@dataclass(frozen=True)
class RoundRecord:
    round: int
    objective: float
    mismatch: float  # the largest difference between twins, which is the primal residual
    mismatch_l2: float
    dual_residual: float


@dataclass(frozen=True)
class SolveSeconds:
    setup: float
    solve: float
    critical_path: float


@dataclass(frozen=True)
class RegionOutcome:
    name: str
    pid: int
    buses: int
    objective: float
    export_mw: float


@dataclass(frozen=True)
class ContingencyOutcome:
    contingency: str  # by its region and its number there. Only that region knows its name
    loading_percent: float  # of the most loaded branch after it
    binding: bool
    splits_island: bool
    imbalance_mw: float
    imbalance_mvar: float
    number: int  # by which the regions know it


@dataclass(frozen=True)
class Effort:
    """It records what a solve used, for benchmarks. Times are CPU seconds."""

    regions: float = 0.0  # in all
    ipopt: float = 0.0  # the part of that spent in Ipopt
    coordinator: float = 0.0
    iterations: int = 0  # of all regions' solvers
    peak_bytes: tuple[int, ...] = ()  # per agent


@dataclass(frozen=True)
class Outcome:
    status: Status
    message: str
    start: str
    objective: float
    rounds: int
    violation: float
    optimality: float
    mismatch: float
    imbalance_mw: float
    imbalance_mvar: float
    seconds: SolveSeconds
    regions: tuple[RegionOutcome, ...]
    history: tuple[RoundRecord, ...]
    usage: Effort = Effort()
    names: tuple[str, ...] = ()  # of all copies
    state: State = field(default_factory=dict)  # over those copies, with prices per hour and p.u.
    cost_of_security: float | None = None
    contingencies: tuple[ContingencyOutcome, ...] = ()
    wasting: tuple[str, ...] = ()  # the regions in which a store charges and discharges at once
    later: tuple["Outcome", ...] = ()  # of the other steps that the same solve has settled
    goal: str = "cost"  # the objective, or `assess`
    voltages: str = "free"
    secure: bool | None = None
    relaxed_objective: float | None = None
    optimised: bool = True  # Otherwise the solution is the schedule's load flow.

    @property
    def steps(self) -> list["Outcome"]:
        return [replace(self, later=()), *self.later]

    def to_json(self) -> dict[str, Any]:
        shown: tuple[str, ...] = ("status", "message", "objective", "rounds", "violation", "mismatch")
        shown += ("start", "optimality", "imbalance_mw", "imbalance_mvar")
        more: dict[str, Any] = {}
        if self.contingencies:
            more |= {
                "cost_of_security": self.cost_of_security,
                "contingencies": list(map(asdict, self.contingencies)),
            }
        if self.relaxed_objective is not None:
            more["relaxed_objective"] = self.relaxed_objective
        if self.secure is not None:
            more["secure"] = self.secure
        if self.wasting:
            more["warnings"] = [
                f"in region {name}, a store charges and discharges at once" for name in self.wasting
            ]
        found: dict[str, Any] = more | {
            "format": FORMAT,
            **{name: getattr(self, name) for name in (*shown, "goal", "voltages")},
            "seconds": asdict(self.seconds),
            "regions": [asdict(region) for region in self.regions],
            "history": [asdict(row) for row in self.history],
        }
        if self.goal == "assess":  # It has no cost.
            regions = [row | {"objective": None} for row in found["regions"]]
            found |= {"objective": None, "optimality": None, "regions": regions}
        return found
