"""Remedies are the flows that an operator monitors, and the actions that a control's range cannot describe.

They come from a CRAC, or from the switches of a controls file. Equipment goes by its row in the undivided
case, outages go by their names, and settings are in the units that users see.
"""

from dataclasses import dataclass
from math import inf
from typing import Literal

SWITCH = "switch"  # the kind of setting that opens (0) or closes (1) a branch

# The intact grid; the moment after an outage, when nothing has been done yet; and after the curative actions.
Instant = Literal["preventive", "outage", "curative"]


@dataclass(frozen=True)
class Usage:
    """It says in which states an action may be taken."""

    preventive: bool = True
    curative: bool = False  # after every outage
    after: tuple[str, ...] = ()  # or only after these

    def allows(self, instant: Instant, outage: str) -> bool:
        if instant == "preventive":
            return self.preventive
        return instant == "curative" and (self.curative or outage in self.after)


@dataclass(frozen=True)
class Setting:
    kind: str  # `SWITCH`, or a kind of control whose table in the grid has a row for this element
    element: int
    value: float


@dataclass(frozen=True)
class NetworkAction:
    """It is taken whole or not at all. All its elements are one region's."""

    name: str
    settings: tuple[Setting, ...]
    usage: Usage = Usage()
    cost: float = 0.0  # of each use


@dataclass(frozen=True)
class RangeAction:
    """It says how a stepped control may move. A control that some action names moves only as those allow."""

    name: str
    kind: str
    element: int
    usage: Usage
    positions: tuple[int, int]  # the lowest and the highest, as the source numbers them
    # After an outage, its position less the preventive one must lie between these.
    reach: tuple[float, float] = (-inf, inf)
    activation_cost: float = 0.0  # of each use, beside the control's own cost per unit of move


@dataclass(frozen=True)
class MonitoredFlow:
    """This is a limit on the current at one end of a branch, in one state.

    The current is given as the MVA that it carries at the base voltage, and with `dc` that is the limit in
    MW. It counts as positive while active power runs from the from bus to the to bus.
    """

    name: str
    branch: int
    end: Literal[0, 1]  # the from end or the to end
    instant: Instant
    outage: str  # empty in the intact grid
    low: float  # or -inf
    high: float  # or inf


@dataclass(frozen=True)
class Remedies:
    network_actions: tuple[NetworkAction, ...] = ()
    range_actions: tuple[RangeAction, ...] = ()
    monitored: tuple[MonitoredFlow, ...] | None = None  # if given, only these limits hold on flows
    closable: tuple[int, ...] = ()  # in a region: the open ties that the neighbour, who owns them, may close

    def __bool__(self) -> bool:
        return self != NO_REMEDIES


NO_REMEDIES = Remedies()
