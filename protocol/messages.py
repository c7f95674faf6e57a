"""These are the messages of a solve, between the coordinator and an agent.

The coordinator asks, and an agent gives exactly one reply to each request: the class that follows it
here, or a `Refusal`. Vectors over a region's copies are in the order of `Prepared.copies`.

An agent's state follows from its files, the last `Prepare`, and the requests since the last `Load`.
Handling any of them twice does no harm. That is what lets a restarted agent catch up.
"""

from dataclasses import dataclass, field
from typing import Literal

from tieline.arrays import Floats
from tieline.protocol.codec import added
from tieline.protocol.operation import OperationReply, OperationRequest
from tieline.protocol.security import WindowReply, WindowRequest
from tieline.protocol.study import Sample, StudyReply, StudyRequest
from tieline.protocol.switching import OutageState as OutageState
from tieline.protocol.switching import Switching as Switching

VERSION = 3
OLDEST_SPOKEN = 2  # A message goes out in this version whenever that can hold it, so such an agent can join
OLDEST_LOGGED = 1  # A log may hold any version since. Later versions only add fields, each with a default

Status = Literal["converged", "round_limit", "infeasible", "failed"]

# What an agent stores at the end of a solve. A solution includes the state, for later starts.
# `latest` is a solution of which no copy is kept for its step.
Keep = Literal["solution", "latest", "state", "label", "nothing"]

# Fields that say where and how fast a message was made. They differ between two equal runs.
INCIDENTAL = frozenset({"run", "pid", "cpu_seconds", "solver_seconds", "peak_bytes"})


@dataclass(frozen=True)
class Introduce:
    """It asks an agent who it is."""

    run: str = ""  # stays the same when a series is resumed. The agent sets aside the solutions of any other
    # Asked again of a region with partners: by pairing key, the base kV of each region that is there,
    meetings: dict[str, dict[str, float]] = field(default_factory=dict)
    following: tuple[int, ...] = ()  # and which of its `open_ends` take their angles from another region


@dataclass(frozen=True)
class Tie:
    name: str  # "12-16", "12-16#2" for a parallel branch, "dc:12-16" for a DC line
    neighbour: str
    digest: str  # of its parameters, so that two sides can be seen to disagree


@dataclass(frozen=True)
class Introduction:
    region: str
    pid: int
    base_mva: float
    buses: int
    has_reference: bool
    ties: tuple[Tie, ...]
    cost_level: float  # a typical marginal cost of 1 p.u., rounded; 0 if the region has none
    fingerprint: str  # of the region's grid apart from its loads
    objective: str = "cost"
    times: tuple[str, ...] | None = (
        None  # of its own series; empty if its conditions are none, None if it has none
    )
    formulation: str | None = None  # what its bundle insists on, if anything, like the next
    imbalance_price: float | None = None
    load_level: float = 0.0  # the case's mean load per bus in p.u., rounded
    open_ends: tuple[dict[str, float], ...] = ()  # for each island that has pairing keys, the base kV at each
    version: int = added(OLDEST_SPOKEN)  # the latest that the agent speaks
    own_model: bool = added(False)  # whether its grid is from an operator's model
    discrete: bool = added(False)  # whether it has stepped controls or switches
    limits: dict[str, str] = added(factory=dict)  # a digest of its `interfaces` and of its `reserves`, if any


@dataclass(frozen=True)
class Audit:
    """It asks whether the conditions of some steps are still those that they were solved under."""

    times: tuple[str, ...]


@dataclass(frozen=True)
class Audited:
    digests: tuple[str, ...]  # one per time, made with a secret that never leaves the region


@dataclass(frozen=True)
class Prepare:
    """It has an agent build its program. It comes before the first solve, and whenever a field changes."""

    method: str
    formulation: str
    coupling: str
    cost_scale: float  # for a solve that names none
    imbalance_price: float | None = None  # per MWh and MVArh. With None, every bus must balance
    base_mva: float | None = None  # of the shared values and the cost scale, if not the case's
    linked: bool = False  # the solves are of lists of states, each opened by `LoadWindow`
    storage: bool = False  # they have a horizon, so stores are modelled and a dispatch is carried
    voltages: Literal["free", "held", "scheduled"] = added("free")
    assess: bool = added(False)  # the solves are load flows, whatever the region's objective
    # Values that all regions share pass along a spanning tree. This has each region's parent but the root's.
    tree: dict[str, str] = added(factory=dict)


@dataclass(frozen=True)
class Prepared:
    copies: tuple[str, ...]  # "p@16<north": quantity@place. Two regions list each name
    offers: tuple[str, ...]  # the entries of `Answer.border`
    wants: tuple[str, ...]  # the neighbours' entries that this region's check needs


@dataclass(frozen=True)
class Load:
    """It opens a solve.

    The agent reads its conditions in its own files, and multiplies its loads by `scale`.
    """

    solve: int  # numbers the solves of a run, from 1
    scale: float = 1.0
    step: int | None = None  # of the coordinator's series, from 0
    sample: Sample | None = None
    reveal: bool = False  # asks for every load, for `features: system`
    time: str | None = None  # of that step, by which the region finds it in its own files
    summarise: bool = False  # asks for `Loaded.summary`


@dataclass(frozen=True)
class Section:
    """A section is a part of a region that hangs together, and touches a closed tie.

    Most regions are one section.
    """

    ties: tuple[str, ...]  # those that are closed, as far as this region knows
    reference: bool  # whether it has a reference bus, and so on
    demand: bool
    source: bool
    shunt: bool


@dataclass(frozen=True)
class Loaded:
    pd_mw: float
    qd_mvar: float
    loads: Floats | None = None
    summary: dict[str, Floats] = field(default_factory=dict)  # what other regions' networks may know of it
    cost_level: float = 0.0  # as in `Introduction`, under these conditions
    sections: tuple[Section, ...] = ()
    tie_ratings: dict[str, float] = field(default_factory=dict)  # in MVA, where not the case's. 0 is no limit


@dataclass(frozen=True)
class Begin:
    """It has an agent choose its start.

    `given` is the earlier run or the study that its operator handed it, `solve` is the end of solve
    `number` of this run, and `study` is the start called `name` from the study that this run is making.
    With `given`, the `name` may say which: `earlier` or `learned`.
    """

    start: Literal["cold", "given", "solve", "study"] = "cold"
    number: int = 0
    name: str = ""
    totals: Floats | None = None  # pd_mw and qd_mvar of each region, in the roster's order
    system: Floats | None = None  # every region's `Loaded.loads`, end to end
    summaries: tuple[dict[str, Floats], ...] = ()  # every region's `Loaded.summary`, in the roster's order
    switching: Switching = field(default_factory=Switching)
    cost_scale: float | None = None


@dataclass(frozen=True)
class LoadWindow(Load):
    """It opens a solve of some steps as one problem, of which the first is the one that `Load` names."""

    hours: tuple[float, ...] = (1.0,)  # of each step
    later: tuple[str, ...] = ()  # the times of the steps after the first
    hours_left: float = 0.0  # of the series, after the last step
    kept: int = 1  # so many steps, from the first, are kept as solutions
    after: int = 0  # the solve whose last kept step comes just before these, or 0
    adjacent: bool = True  # otherwise steps between had no solution, and only the energy is carried
    ramp: float | None = None
    response: float = 0.0
    contingencies: Literal["none", "listed", "all"] = "none"


@dataclass(frozen=True)
class Effect:
    """It says what one of a region's outages changes at its border in one step. Most change nothing there."""

    step: int  # from the first of the solve, as in all that follows
    outage: int  # among the region's own, from 0
    sections: tuple[Section, ...]
    apart: int  # how many more sections touch no closed tie
    links_out: tuple[str, ...]  # DC ties
    strikes: bool  # whether any of it was in service


@dataclass(frozen=True)
class LoadedWindow:
    steps: tuple[Loaded, ...]
    joint: tuple[
        int, ...
    ]  # per outage that the region lists: the number that all give it, or 0 if it is its own
    branches: int  # how many outages of single branches follow those, for `all`
    effects: tuple[Effect, ...]
    # The rest is of a schedule that is to be mended, and of the choices that the region has adopted.
    offered: bool = added(False)  # whether some unit may move in the intact grid
    curative: bool = added(False)  # whether something may be done, or must hold, some time after an outage
    switched: tuple[Effect, ...] = added(())  # of curative switching. Each `outage` is a state's number


@dataclass(frozen=True)
class BeginWindow(Begin):
    """It sets the states: each step's intact grid, and then some outages. Vectors follow that order."""

    steps: tuple[Begin, ...] = ()  # of which only the switching and what a learned start needs are read
    outages: tuple[OutageState, ...] = ()


@dataclass(frozen=True)
class OpenScreen:
    """It names the outages that the next `Screen`s are about, and is the first of them, with no prices."""

    outages: tuple[OutageState, ...]


@dataclass(frozen=True)
class Begun:
    state: dict[str, Floats] = field(default_factory=dict)  # `consensus`, `price`…; empty when cold
    warning: str = ""


@dataclass(frozen=True)
class Step:
    """It has a region minimise its cost plus ½ Σ weight·(copy − target)²."""

    round: int
    target: Floats
    weight: Floats
    barrier: float = 0.0
    retreat: bool = False  # the last step was rejected: set out from the point before it
    border: Floats | None = None  # as in `Check`, about the region's last answer
    extras: dict[str, Floats] = field(default_factory=dict)  # a method's own vectors over the copies


@dataclass(frozen=True)
class Answer:
    round: int
    solved: bool
    copies: Floats
    objective: float
    border: Floats
    iterations: int
    cpu_seconds: float
    solver_seconds: float  # the part of `cpu_seconds` spent in Ipopt
    value: float | None = None  # scaled cost plus barrier terms
    sensitivity: Floats | None = None  # a symmetric matrix (docs/newton.md): its upper triangle, by rows
    drift: Floats | None = None  # ∂copies/∂barrier
    binding: int = 0  # how many limits bind. The barrier adds about itself to the cost for each
    violation: float | None = None  # of the answer before this one, if `Step.border` was given
    extras: dict[str, Floats] = field(default_factory=dict)  # as in `Step`
    price_level: float = 0.0  # the median of its buses' prices per p.u., rounded
    ranks: tuple[int, ...] = ()  # by state, if the sensitivity is over several (docs/horizon.md)


@dataclass(frozen=True)
class Check:
    """It asks for the worst violation in a region when its ties end at the voltages that their
    owners found.
    """

    border: Floats


@dataclass(frozen=True)
class Checked:
    violation: float
    saving: float = 0.0  # the region's share of what could still be saved per hour
    unpaid: float = 0.0  # and of the worth of the power that is missing at buses
    # By state, its part of what moving a value that all regions share would save. Parts of all signs add up.
    common: dict[str, Floats] = added(factory=dict)
    excesses: Floats | None = added(None)  # its share of how far each total is beyond each of its limits


@dataclass(frozen=True)
class Diagnose:
    """It asks what a region lacks. It is sent only once a solve has gone wrong."""

    elastic: bool  # also find the least imbalance that would make the region's own problem feasible


@dataclass(frozen=True)
class Diagnosis:
    spare_mw: float | None  # capacity less load, if that bounds what the region can export
    short_mw: float | None = None
    short_mvar: float | None = None
    must_run_mw: float | None = None  # the sum of its running units' PMIN
    load_mw: float = 0.0


@dataclass(frozen=True)
class Finish:
    """It closes a solve. The agent keeps its part of the solution, or of the label if it solved a sample."""

    status: Status
    state: dict[str, Floats]  # where the method ended, over this region's copies
    rounds: int
    primal_residual: float  # over this region's copies, like the next
    dual_residual: float
    keep: Keep = "solution"
    border: Floats | None = None  # as in `Check`
    hold: tuple[int, ...] = ()  # earlier solves whose ends are still needed as starts


@dataclass(frozen=True)
class Finished:
    peak_bytes: int  # of the agent's resident memory
    export_mw: float = 0.0
    imbalance_mw: float = 0.0  # the sum of its sizes at all buses, like the next
    imbalance_mvar: float = 0.0


@dataclass(frozen=True)
class Refusal:
    """An agent cannot do what was asked."""

    reason: str
    bad_input: bool


Request = (
    Introduce
    | Audit
    | Prepare
    | Load
    | Begin
    | Step
    | Check
    | Diagnose
    | Finish
    | StudyRequest
    | LoadWindow
    | BeginWindow
    | OpenScreen
    | WindowRequest
    | OperationRequest
)
Reply = (
    Introduction
    | Audited
    | Prepared
    | Loaded
    | Begun
    | Answer
    | Checked
    | Diagnosis
    | Finished
    | Refusal
    | StudyReply
    | LoadedWindow
    | WindowReply
    | OperationReply
)
