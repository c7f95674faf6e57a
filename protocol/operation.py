"""Load flows and the search for discrete actions need these messages, which version 3 has added.

A region numbers the choices that it proposes. The coordinator learns what each would gain, and never what
it is.
"""

from dataclasses import dataclass
from typing import Literal

from tieline.arrays import Floats
from tieline.protocol.switching import OutageState, Switching

# A load flow may be of the `schedule`; of the last solution with no curative action, as a `witness` that an
# outage needs none; or of that solution with all its actions, for `posing` the state in the next solve.
Purpose = Literal["schedule", "witness", "posing"]


@dataclass(frozen=True)
class OpenFlows:
    """It begins the load flows of some states. The intact grid's has the number −1."""

    purpose: Purpose
    switchings: tuple[Switching, ...]  # of each step
    states: tuple[OutageState, ...]
    tol: float


@dataclass(frozen=True)
class StepFlows:
    """This is one Newton step of some of those load flows."""

    trials: tuple[int, ...]  # positions among the states of the last `OpenFlows`
    inputs: Floats  # of each trial, end to end
    settling: tuple[bool, ...]  # whether each is near enough for its units to meet their limits


@dataclass(frozen=True)
class Flowed:
    """Vectors have one trial's entries after another's. Only the first reply has the last three fields."""

    solved: tuple[bool, ...]  # False if its equations are singular. It then has no model
    residuals: Floats
    models: Floats  # by rows: how the outputs follow from the inputs, with the constant first
    ports: tuple[str, ...] = ()
    sections: tuple[tuple[tuple[str, ...], ...], ...] = ()  # by trial, the closed ties of each section
    anchors: tuple[tuple[bool, ...], ...] = ()  # and whether it has a reference bus


@dataclass(frozen=True)
class EndFlows:
    """It says how each of the load flows has ended."""

    solved: tuple[bool, ...]
    main: tuple[tuple[int, ...], ...]  # the sections in the main island, or −1 for the region's largest


@dataclass(frozen=True)
class FlowsEnded:
    borders: Floats  # as in `Answer`, of each trial that was solved
    cut_off: bool  # whether some load is left in an island that cannot be balanced


@dataclass(frozen=True)
class JudgeFlows:
    """It asks how the load flows that were solved stand to their limits. The region then keeps them."""

    borders: Floats
    second: bool  # whether each outage has a second state, for which its load flow stands too


@dataclass(frozen=True)
class Judged:
    """The last two have two entries for each trial: for the temporary limits, and for the permanent ones."""

    violations: Floats  # of the equations, and of what units do by themselves
    excesses: Floats  # over the limits, in p.u.
    margins: Floats  # the least, in A or MW


@dataclass(frozen=True)
class Adopt:
    """It has a region take some of the choices that it has proposed. The reply is `LoadedWindow`."""

    choices: tuple[int, ...]  # a later one overrides an earlier
    offered: bool = False  # whether any region's units are offered in the intact grid
    overload_price: float | None = None  # per hour and p.u.
    system_size: float = 1.0  # the whole load in p.u., rounded to a power of two


@dataclass(frozen=True)
class Review:
    """It asks what is amiss in the solution that was checked last, and what might be chosen instead."""


@dataclass(frozen=True)
class Reviewed:
    regulation: float  # by how much the units fail to do what they would by themselves, in p.u.
    overload: float  # the worst excess over a limit that has a price, in p.u.
    switches: tuple[int, ...] = ()  # the network actions that could be taken
    gains: tuple[float, ...] = ()  # that each is expected to bring, per hour
    rounded: int | None = None  # a choice that puts some stepped controls on their nearest steps
    preventive: bool = False  # whether those are of the intact grid
    halves: tuple[int, ...] = ()  # two choices that divide the range of a control which is between its steps
    stake: float = 0.0  # how much is expected to depend on that control
    undone: tuple[int, ...] = ()  # choices that each take back an action which may be of no use


OperationRequest = OpenFlows | StepFlows | EndFlows | JudgeFlows | Adopt | Review
OperationReply = Flowed | FlowsEnded | Judged | Reviewed
