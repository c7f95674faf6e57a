"""The components build one state's optimal power flow together, through an `OpfBuilder`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import casadi
import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.regions.elements import elements_of
from tieline.models.grid.regions.region import Region
from tieline.models.grid.states import MENDING
from tieline.models.grid.tables import Costs
from tieline.models.opf.costs import unit_costs
from tieline.models.opf.formulations import FORMULATIONS
from tieline.models.opf.formulations.formulation import Flows, Voltages
from tieline.models.opf.network import BranchEnds, Network
from tieline.models.opf.program import STAND_IN, ByStep, Expression, Program, add_up
from tieline.models.opf.solution import Quantity, link_duals
from tieline.models.opf.spanning import SpanningValues

Powers = dict[str, Expression]  # columns by quantity: "p", and "q" if the formulation has it

NO_LIMIT = 1e5  # p.u. A limit beyond this cannot bind, and would only spoil the solver's numbers


@dataclass(frozen=True)
class ModelOptions:
    """These are all that shapes a program, beside the region's equipment.

    Everything else is a parameter of it.
    """

    formulation: str = "ac"
    coupling: str = "ports"
    imbalance_price: float | None = None  # per MWh and MVArh. With None, every bus must balance
    base_mva: float | None = None  # that the regions work in, if not the case's
    linked: bool = False  # whether a state has linking constraints to a parent
    objective: str = "cost"
    voltages: str = "free"
    tree: Mapping[str, str] = field(default_factory=dict)  # as in `Prepare`

    @property
    def mending(self) -> bool:
        return self.objective in MENDING


@dataclass(frozen=True)
class LinkingConstraint:
    """A linking constraint reads φ(the state's own variables) − u = 0, where u are variables of the parent.

    One state's program has φ. The program of the whole tree subtracts u, or else u is a parameter.
    """

    rows: Ints  # of g
    sources: Ints  # where u stands in the parent's x
    held: ByStep  # where the state must keep its parent's value


class OpfBuilder:
    """It collects the components' injections, costs, links and outputs."""

    voltage: Voltages  # which the first component sets

    def __init__(self, region: Region, options: ModelOptions) -> None:
        self.options, self.form, self.program = options, FORMULATIONS[options.formulation], Program()
        self.network = Network.of(region, options.coupling, options.base_mva, options.objective)
        self.elements = elements_of(region, self.network.ties)
        self.cost_scale = self.program.parameters("scale", 1, lambda now: now.cost_scale)
        self.spanning = SpanningValues(self.program, region.name, options.tree)
        self.variables: dict[str, Expression] = {}  # those that other components read, by name
        self.flows: dict[str, Flows] = {}  # into the modelled branches and DC lines, by table
        nothing = casadi.SX.zeros(len(self.network.nodes), 1)
        # At each node, this is the power that the components inject less that which they draw.
        self.surplus: Powers = dict.fromkeys("pq" if self.form.reactive else "p", nothing)
        self.costs: list[tuple[Expression, Expression]] = []
        self.links: list[LinkingConstraint] = []
        self.outputs: dict[Quantity, Expression] = {}

    def power(self, name: str, limits: Callable[[Network], tuple[Floats, Floats]]) -> Expression:
        """Add variables of power within some limits. A cold solve sets out from the middle of them."""
        variables = self.program.variables(
            name,
            len(limits(self.network)[0]),
            lambda now: np.where((low := limits(now)[0]) > -NO_LIMIT, low, -np.inf),
            lambda now: np.where((high := limits(now)[1]) < NO_LIMIT, high, np.inf),
            start=lambda now: _middle(*limits(now)),
        )
        self.program.damp(variables)
        return variables

    def reactive_power(self, name: str, limits: Callable[[Network], tuple[Floats, Floats]]) -> Expression:
        """Do as `power` does, but return zeros if the formulation has no reactive power."""
        if self.form.reactive:
            return self.power(name, limits)
        return casadi.SX.zeros(len(limits(self.network)[0]), 1)

    def inject(self, nodes: Ints, p: Expression, q: Expression) -> None:
        for kind, power in zip(self.surplus, (p, q), strict=False):
            self.surplus[kind] = self.surplus[kind] + add_up(power, nodes, len(self.network.nodes))

    def carry(self, table: str, ends: BranchEnds, flow: Flows) -> None:
        """Draw the flows of the modelled branches or DC lines from the nodes at their ends."""
        self.flows[table], size = flow, len(self.network.nodes)
        for kind, (near, far) in zip(self.surplus, ((flow.pf, flow.pt), (flow.qf, flow.qt)), strict=False):
            self.surplus[kind] = self.surplus[kind] - (
                add_up(near, ends.start, size) + add_up(far, ends.end, size)
            )

    def pay(self, costs: Callable[[Network], Costs], output: Expression) -> None:
        """Add the cost of some outputs to the objective. `costs` are over the cost scale."""
        self.costs.append(unit_costs(self.program, self.network, costs, output))

    def report(self, quantity: Quantity, *rows: Expression, at: Ints | None = None) -> None:
        """Make expressions a quantity of the solution, in the case's own units.

        If they are of some elements alone, `at` gives those. Other elements, and rows not given, are zero.
        """
        count, ratio = len(self.elements[quantity.over].keys), self.network.base_ratio**quantity.power
        given = [row if at is None else add_up(row, at, count) for row in rows]
        whole = casadi.vertcat(*given, casadi.SX.zeros((quantity.rows - len(rows)) * count, 1))
        self.outputs[quantity] = self.cost_scale * (whole / ratio) if quantity.dual else whole * ratio

    def link(
        self,
        quantity: Quantity,
        variables: Expression,
        change: Expression,
        where: ByStep,
        held: ByStep | None = None,
    ) -> None:
        """Require variables = the parent's variables + change, in the rows `where` a state has it so.

        The variables are those that are reported as `quantity`.
        """
        count, first = variables.numel(), self.program.g.numel()
        given = self.program.parameters(
            "parent",
            count,
            lambda now: now.parent_values.get(quantity.name, 0.0) / now.base_ratio**quantity.power,
        )
        duals = self.program.equate(variables - change - given, where)
        self.links.append(
            LinkingConstraint(
                first + np.arange(count), self.program.positions(variables), held or (lambda _: False)
            )
        )
        border = tuple(map(link_duals, quantity.border))
        self.report(
            replace(quantity, name=link_duals(quantity.name), dual=True, border=border, additive=True), duals
        )

    def limit_change(
        self, quantity: Quantity, variables: Expression, most: Callable[[Network], Floats]
    ) -> Expression:
        """Keep variables within `most` of the parent's, and return the change.

        `most` is in the case's own units, and infinite where there is no limit. The change is a variable, so
        a limit of 0 needs no other form.
        """

        def bound(now: Network) -> Floats:
            return np.where(np.isfinite(limit := most(now)), limit, 0.0) / now.base_ratio**quantity.power

        change = self.program.variables("change", variables.numel(), lambda now: -bound(now), bound)
        self.link(quantity, variables, change, lambda now: np.isfinite(most(now)), lambda now: most(now) == 0)
        return change


def _middle(low: Floats, high: Floats) -> Floats:
    limited = high - low < STAND_IN
    middle: Floats = (np.where(limited, low, 0) + np.where(limited, high, 0)) / 2
    return middle
