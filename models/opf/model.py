"""The components make one state's optimal power flow. The undivided problem is a region with no ties."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from tieline.arrays import Ints
from tieline.errors import InputError
from tieline.models.grid.regions.region import Region
from tieline.models.grid.states import NO_PARENT, OperatingState, StateTree, StateValues
from tieline.models.opf.builder import LinkingConstraint, ModelOptions, OpfBuilder
from tieline.models.opf.components import COMPONENTS
from tieline.models.opf.components.buses import balance_power
from tieline.models.opf.coupling import share_overlap, share_ports
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Instance, Program
from tieline.models.opf.solution import ValueLayout


@dataclass(frozen=True)
class OpfModel:
    """This is one state's program.

    Every state of every solve uses it again, with other parameters and bounds.
    """

    network: Network
    program: Program
    objective: Expression  # the scaled cost, as the program minimises it
    names: tuple[str, ...]  # of the shared values
    copies: Ints  # where each of them stands in x
    cost: Expression  # exactly, and per hour
    outputs: Expression  # all the quantities of the solution, end to end
    layout: ValueLayout  # of the outputs
    links: tuple[LinkingConstraint, ...]
    imbalance: Ints  # where the variables of imbalance stand in x

    @cached_property
    def link_rows(self) -> Ints:
        """Return the rows of g from which the parent's variables are subtracted."""
        return np.concatenate([np.zeros(0, dtype=np.int64), *(link.rows for link in self.links)])

    @cached_property
    def link_sources(self) -> Ints:
        """Return the variable that is subtracted from each of those rows."""
        return np.concatenate([np.zeros(0, dtype=np.int64), *(link.sources for link in self.links)])

    def instance(
        self, tree: StateTree, state: OperatingState, cost_scale: float, parent: StateValues | None = None
    ) -> Instance:
        """Return the numbers of one state. If it is solved apart from its tree, its `parent` is given."""
        given = parent or (tree.carried if state.parent == NO_PARENT else {})
        now = self.network.in_state(tree, state, given, cost_scale)
        instance = self.program.instance(now)
        # After an outage the parent holds the same bounds, and two would share one multiplier.
        for link in () if state.intact else self.links:
            held = link.sources[np.flatnonzero(link.held(now))]
            instance.low[held], instance.high[held] = -np.inf, np.inf
        return instance


def build_opf(region: Region, options: ModelOptions) -> OpfModel:
    opf = OpfBuilder(region, options)
    for component in COMPONENTS:
        component.add_variables(opf)
    shared = share_ports(opf) if options.coupling == "ports" else share_overlap(opf)
    for component in COMPONENTS:
        component.add_costs(opf)
    balance_power(opf, shared.imports)
    if unused := opf.program.unused_moves:
        raise InputError(f"controls: {options.formulation} cannot model a {' or a '.join(unused)}; choose ac")
    for component in COMPONENTS if options.linked else ():
        component.add_links(opf)

    copies = shared.copies | opf.spanning.copies
    minimised, exact = (casadi.sum1(casadi.vertcat(0, *columns)) for columns in zip(*opf.costs, strict=True))
    return OpfModel(
        network=opf.network,
        program=opf.program,
        objective=minimised,
        names=tuple(copies),
        copies=opf.program.positions(casadi.vertcat(*copies.values())),
        cost=opf.cost_scale * exact,
        outputs=casadi.vertcat(*opf.outputs.values()),
        layout=ValueLayout(list(opf.outputs), opf.elements),
        links=tuple(opf.links),
        imbalance=opf.program.positions(opf.variables.get("imbalance", casadi.SX(0, 1))),
    )
