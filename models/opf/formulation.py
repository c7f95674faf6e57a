"""What a formulation of the power flow must provide."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program


@dataclass(frozen=True)
class Voltages:
    """Columns over a network's nodes."""

    shared: dict[str, Expression]  # the variables that twins must agree on, by quantity
    magnitude: Expression
    squared: Expression  # what a shunt's admittance is multiplied by
    angle: Expression


@dataclass(frozen=True)
class Flows:
    """Power that enters each branch at its from end and at its to end."""

    pf: Expression
    qf: Expression
    pt: Expression
    qt: Expression
    own_multipliers: list[Expression] = field(default_factory=list)  # as in `Multipliers.own`


@dataclass(frozen=True)
class Formulation:
    reactive: bool  # if not, all reactive power is zero and has no balance
    voltages: Callable[[Program, Network], Voltages]
    flows: Callable[[Program, Network, Voltages], Flows]
    # Returns what one more p.u. of flow at the from end, and at the to end, would be worth.
    limit_flows: Callable[[Program, Network, Voltages, Flows], tuple[Expression, Expression]]
