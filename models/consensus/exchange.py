"""Every method is made of these parts.

The coordinator half of a method is a generator. It yields a `Query` and is sent the regions' `Response`,
and it ends each round by yielding an `Iterate`. It never stops by itself: the coordinator decides that.
The region half turns the region's part of a query into a `Report`. Costs and prices here are scaled.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, fields
from typing import Literal, Protocol

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.linalg.tree_sensitivity import Sensitivity

# A method's vectors over the copies, by name: `consensus`, `price`, and whatever else it resumes from. A cold
# start is empty. This is how plug-ins, messages and files hold a `ConsensusIterate`.
State = dict[str, Floats]


@dataclass(frozen=True)
class Options:
    """These are the settings that methods have in common."""

    coupling: Literal["ports", "overlap"] = "ports"
    schedule: Literal["parallel", "sequential"] = "parallel"
    rho: float | None = None  # the penalty on voltages and flows alike; by kind if None
    adaptive: bool | None = None  # give each shared value its own ρ; if None, with ports and no given `rho`
    anderson: int = 30  # the memory of Anderson acceleration; 0 turns it off
    dual_step: float | None = None  # what prices move by, per unit of mismatch; ρ if None
    tol: float = 1e-4
    exhaust: bool = False  # all rounds will be played, so spend none on telling whether the case is feasible
    sharpness: float = 1.0  # the last barrier is so many times lower than the tolerance needs


EVERY_OPTION = tuple(option.name for option in fields(Options))


@dataclass(frozen=True)
class Query:
    """It asks for the least cost + ½ Σ weight·(copy − target)², with a logarithmic barrier if one
    is given.
    """

    target: Floats
    weight: Floats
    barrier: float = 0.0
    retreat: bool = False  # the last query was rejected
    regions: tuple[int, ...] | None = None  # those asked; all if None
    extras: dict[str, Floats] = field(default_factory=dict)  # a method's own vectors over the copies


@dataclass(frozen=True)
class Report:
    """This is one region's answer to a query."""

    solved: bool
    copies: Floats
    value: float | None = None  # cost plus barrier terms
    sensitivity: Sensitivity | None = None  # ∂copies/∂(weight·target), a symmetric matrix
    drift: Floats | None = None  # ∂copies/∂barrier
    binding: int = 0  # how many limits bind. The barrier adds about itself to the cost for each
    extras: dict[str, Floats] = field(default_factory=dict)  # as in `Query`


@dataclass(frozen=True)
class Response:
    """It holds each region's latest report.

    A region that has not been asked yet has None, and cold copies.
    """

    reports: tuple[Report | None, ...]
    copies: Floats

    @property
    def failed(self) -> Ints:
        return np.flatnonzero([report is not None and not report.solved for report in self.reports])


@dataclass(frozen=True)
class Iterate:
    """It says where a round ended."""

    state: State
    dual_residual: Floats  # per copy
    settled: bool  # the prices have come to rest, so a small violation now means an optimum
    diverging: bool = False  # the mismatch stays while the prices grow


Rounds = Generator[Query | Iterate, Response | None, None]


class Subproblem(Protocol):
    """This is a region's own optimal power flow, as a region half sees it."""

    def solve(self, target: Floats, weight: Floats) -> Report: ...

    def solve_with_barrier(self, target: Floats, weight: Floats, barrier: float) -> Report: ...

    def keep(self) -> None:
        """Remember the present point."""

    def go_back(self) -> None:
        """Return to the point last kept."""


@dataclass(frozen=True)
class Method:
    """A method is how regions agree: `respond` runs in each region, and `coordinate` in the coordinator."""

    respond: Callable[[Subproblem, Query], Report]
    coordinate: Callable[[Boundary, State, Options], Rounds]
    max_rounds: int  # unless the user says otherwise
    cold_barrier: float = 0.0  # of the first query from cold
    reads: tuple[str, ...] = ()  # the fields of `Options` that users may set for it, such as `coupling`


def consult(query: Query) -> Generator[Query | Iterate, Response | None, Response]:
    """Ask the regions, as in `response = yield from consult(query)`."""
    response = yield query
    assert response is not None
    return response


def settled(boundary: Boundary, copies: Floats, price: Floats, dual_residual: Floats, tol: float) -> bool:
    """Tell whether a first-order method's prices have come to rest."""
    # λᵀ(y − c) is about what the cost will still change by. Where prices are high, a small gap is worth much.
    priced_mismatch = abs(price @ boundary.deviation(copies))
    return bool(
        np.abs(dual_residual).max(initial=0) <= 10 * tol and priced_mismatch <= tol * len(boundary.regions)
    )


def respond_exactly(subproblem: Subproblem, query: Query) -> Report:
    """Answer as every first-order method's region half does: prices only shift the target."""
    return subproblem.solve(query.target, query.weight)
