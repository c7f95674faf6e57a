"""`Prepare` has a region build its program, which then serves every solve until the next `Prepare`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from tieline.agents.solve.border import Border
from tieline.agents.solve.inputs import RegionInputs
from tieline.errors import InputError, TielineError
from tieline.models.consensus.methods import METHODS
from tieline.models.consensus.problem import Problem
from tieline.models.grid.regions.region import Region
from tieline.models.grid.states import OperatingState, StateTree, StateValues
from tieline.models.grid.storage import read_stores, with_stores
from tieline.models.opf.builder import ModelOptions
from tieline.models.opf.components.component import SolvedState
from tieline.models.opf.formulations import FORMULATIONS
from tieline.models.opf.network import Network
from tieline.models.opf.regional import RegionalOpf
from tieline.models.opf.verify.families import family_of
from tieline.models.opf.verify.states import Verifier
from tieline.protocol import messages as m

if TYPE_CHECKING:
    from tieline.models.opf.post_contingency import PostContingencySolver


@dataclass(frozen=True)
class RegionProgram:
    inputs: RegionInputs
    request: m.Prepare
    region: Region  # with its stores, if they are modelled
    opf: RegionalOpf

    @classmethod
    def of(cls, inputs: RegionInputs, request: m.Prepare, earlier: "RegionProgram | None") -> "RegionProgram":
        """Build the program, unless the `earlier` one differs only in its method or its cost scale."""
        method, _ = METHODS[request.method], FORMULATIONS[request.formulation]  # which say what is lacking
        numbers = (request.cost_scale, request.imbalance_price, request.base_mva)
        if not (request.coupling in ("ports", "overlap") and all(x is None or x > 0 for x in numbers)):
            raise TielineError(f"cannot build {request}")
        if (
            earlier
            and replace(earlier.request, method=request.method, cost_scale=request.cost_scale) == request
        ):
            region, opf = earlier.region, earlier.opf
        else:
            region = inputs.region
            if request.linked and request.storage:
                region = replace(region, grid=with_stores(region.grid, read_stores(inputs.case, region.grid)))
            options = (
                request.formulation,
                request.coupling,
                request.imbalance_price,
                request.base_mva,
                request.linked,
                "actions" if request.assess else inputs.policy.objective,
                request.voltages,
                request.tree,
            )
            opf = RegionalOpf(region, ModelOptions(*options))
        if request.linked and method.cold_barrier and not request.assess and not opf.program.new_tape:
            raise InputError(
                f"with a horizon or contingencies, {request.method} needs the compiled kernel, which this "
                "installation or this formulation lacks; choose the method admm or central"
            )
        if not (
            request.storage or opf.options.mending
        ):  # those seldom have one state, so its solver can wait
            opf.prepare(method.cold_barrier)
        return cls(inputs, request, region, opf)

    @property
    def reply(self) -> m.Prepared:
        return m.Prepared(self.opf.names, self.border.offers, self.border.wants)

    @cached_property
    def problem(self) -> Problem:
        request, fingerprint = self.request, self.inputs.introduction.fingerprint
        return Problem(fingerprint, request.method, request.formulation, request.coupling, self.opf.names)

    @cached_property
    def border(self) -> Border:
        return Border.of(self.opf.layout, self.request.coupling)

    @cached_property
    def post_contingency(self) -> "PostContingencySolver":
        if not self.opf.program.new_tape:
            raise TielineError("screening needs the compiled kernel")
        from tieline.models.opf.post_contingency import PostContingencySolver

        return PostContingencySolver(self.opf.program)

    def solved(self, state: OperatingState, values: StateValues) -> SolvedState:
        family = family_of(self.request.formulation)
        return SolvedState(state.grid, self.region.far, self.opf.layout.elements, values, family)

    @cached_property
    def by_ports(self) -> Network:
        """Return the network that a load flow works on."""
        return Network.of(self.region, "ports")

    def verifier(self, tree: StateTree) -> Verifier:
        request, is_root = self.request, self.region.name not in self.request.tree
        owned = self.opf.layout.elements["controls"].owned
        return Verifier(tree, request.formulation, request.imbalance_price, self.region.far, is_root, owned)
