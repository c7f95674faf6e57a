"""`Begin` opens a region's rounds: it answers each step, checks its solution, and at last keeps it."""

import time
from dataclasses import replace

import numpy as np

from tieline.agents.results.totals import binds
from tieline.agents.security.screening import Screening
from tieline.agents.solve.choices import LEAST_PRICE
from tieline.agents.solve.ending import Ending
from tieline.agents.solve.steps import LoadedSteps
from tieline.agents.warm_start.choice import choose_start
from tieline.agents.warm_start.learner import observed
from tieline.agents.warm_start.start import WarmStart
from tieline.agents.warm_start.stored import StoredSolve
from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.formats.sheets.contingencies import CONTINGENCIES_FILE
from tieline.models.consensus.iterate import ConsensusIterate
from tieline.models.consensus.methods import METHODS
from tieline.models.grid.offers import power_of_two
from tieline.models.grid.plans import ActionPlan
from tieline.models.grid.states import Carry, StateValues
from tieline.models.learning.labels import Label
from tieline.models.opf.shortage import least_imbalance
from tieline.models.opf.verify.capacity import spare_capacity
from tieline.models.opf.verify.optimality import Gap
from tieline.models.opf.verify.redispatch import out_of_reach
from tieline.protocol import messages as m
from tieline.protocol.codec import HUGE
from tieline.protocol.operation import Reviewed
from tieline.protocol.rounds import answer_of, query_of
from tieline.protocol.security import Tallied, Tally

USABLE = 1e-2  # p.u. of violation. A later load flow sets out from no solution that is worse


class RegionSolve:
    """This is one solve of a tree of states, from its start to its end."""

    def __init__(self, steps: LoadedSteps, request: m.BeginWindow) -> None:
        program = steps.program
        self._scale = program.request.cost_scale if request.cost_scale is None else request.cost_scale
        if self._scale <= 0:
            raise TielineError("a cost scale must be positive")
        self._steps, self._program, self._request, self._opf = steps, program, request, program.opf
        self._tree = tree = steps.tree(request)
        start = choose_start(program.inputs, program.problem, steps.loads, request, tree, steps.findings.ends)
        warning = "; ".join(filter(None, (self._unheeded_outages(), start.warning)))
        self.reply = m.Begun(start.iterate.state, warning)
        self._verifier, self._gap = program.verifier(tree), Gap(0.0, 0.0)
        self._opf.begin(tree, self._scale, start.inner, again=bool(steps.findings.ends))
        self._answered: tuple[Floats, Floats] | None = None  # the costs and the outputs of the last answer
        self._checked: list[StateValues] | None = None  # the same outputs, with the neighbours' values
        self._copies: Floats | None = None
        self._prices = np.zeros(0)  # that the last answer implies for its copies
        self._screening: Screening | None = None

    def step(self, request: m.Step) -> m.Answer:
        opf, tree, program = self._opf, self._tree, self._program
        began, iterations, in_ipopt = time.process_time(), opf.iterations, opf.ipopt_seconds
        query = query_of(request, len(tree) * len(opf.names))
        previous = None if request.border is None else self._violation(self._completed(request.border))
        report = METHODS[program.request.method].respond(opf, query)
        costs, outputs = self._answered = self._with_costs_of_use(*opf.outputs())
        self._copies, self._checked, self._screening = report.copies, None, None
        self._prices = self._scale * query.weight * (report.copies - query.target)
        own = len(program.region.grid.buses)
        prices = np.abs([opf.layout.named(row)["prices"][0, :own] for row in outputs[: tree.steps]]).ravel()
        objective = float(costs @ [state.hours for state in tree.states])
        return replace(
            answer_of(request, report, program.request, objective, program.border.offer(outputs).ravel()),
            violation=previous,
            price_level=power_of_two(np.partition(prices, len(prices) // 2)[len(prices) // 2]),
            iterations=opf.iterations - iterations,
            solver_seconds=opf.ipopt_seconds - in_ipopt,
            cpu_seconds=time.process_time() - began,
        )

    def _with_costs_of_use(self, costs: Floats, outputs: Floats) -> tuple[Floats, Floats]:
        """Add what is paid once for each action, which is a constant to the program."""
        tree = self._tree
        if not (self._steps.plan and tree.states[0].grid.remedies) or tree.rules.objective == "margin":
            return costs, outputs
        values = list(map(self._opf.layout.named, outputs))
        states = zip(tree.states, values, strict=True)
        return costs + [
            self._steps.actions(tree, one, own, values[0]).cost_of_use() for one, own in states
        ], outputs

    def check(self, request: m.Check) -> m.Checked:
        self._checked, self._screening = self._completed(request.border), None
        with np.errstate(all="ignore"):  # a solve that failed may have left anything
            found = self._gap = self._verifier.gap(self._checked)
            shares = self._verifier.spanning_excesses(self._checked).clip(-HUGE, HUGE)
        saving, residual = (
            np.nan_to_num([found.saving, found.priced_residual], nan=HUGE).clip(-HUGE, HUGE).tolist()
        )
        common = {name: np.nan_to_num(own, nan=HUGE).clip(-HUGE, HUGE) for name, own in found.common.items()}
        violation = self._violation(self._checked)
        if violation < USABLE or not self._steps.plan:
            self._steps.findings.latest |= zip(
                (own.key for own in self._tree.states), self._checked, strict=True
            )
        return m.Checked(violation, saving, residual, common, shares if len(shares) else None)

    def screening(self) -> Screening:
        """Return the screening of contingencies at the present dispatch."""
        if self._copies is None:
            raise TielineError("screening must come after a Step")
        if self._screening is None:
            steps, tree = self._steps, self._tree
            self._screening = Screening(
                self._program,
                self._verifier,
                steps.findings.survived,
                lambda outage: steps.after(outage, [step.switching for step in self._request.steps], tree),
                self._solution(),
                self._copies.reshape(len(tree), -1),
            )
        return self._screening

    def review(self) -> Reviewed:
        """Say what is amiss in the solution that was checked last, and propose other choices."""
        if (values := self._checked) is None:
            raise TielineError("a review must come after a Check")
        tree, steps, program, verifier = self._tree, self._steps, self._program, self._verifier
        if self._copies is not None and (inner := self._opf.inner()) is not None:
            rows = zip(
                tree.states,
                self._copies.reshape(len(tree), -1),
                self._prices.reshape(len(tree), -1),
                inner,
                strict=True,
            )
            steps.findings.ends = {
                state.key: WarmStart(ConsensusIterate(copies, prices), point)
                for state, copies, prices, point in rows
            }
        states, strict = list(zip(tree.states, values, strict=True)), replace(tree.rules, overload_price=None)
        with np.errstate(all="ignore"):  # a solve that failed may have left anything
            unruly = max(
                verifier.regulation_violation(state, own, values[state.step]) for state, own in states
            )
            hard = program.verifier(replace(tree, rules=strict))
            overload = hard.worst_violation(values) if tree.rules.mending else 0.0
            solved = [(state, program.solved(state, own)) for state, own in states]
            slopes = [np.nan_to_num(own) for own in self._gap.control_slopes]
            found, plan = Reviewed(min(unruly, HUGE), min(overload, HUGE)), steps.plan or ActionPlan()
            return steps.choices.propose(found, plan, tree, solved, slopes, LEAST_PRICE * self._scale)

    def tally(self, request: Tally) -> Tallied:
        values, scale = self._solution(), self._scale / self._opf.program.model.network.base_ratio
        binding = [
            not state.intact
            and binds(self._verifier.allowed_changes(state), own, values[state.parent], scale)
            for state, own in zip(self._tree.states, values, strict=True)
        ]
        return Ending(self._steps, self._tree, self._outputs()[0], values).tally(request, binding)

    def diagnose(self, request: m.Diagnose) -> m.Diagnosis:
        """Say what one state lacks. What several lack, the coordinator finds by giving imbalance a price."""
        if request.elastic and (stuck := out_of_reach(self._tree, 0.0)):
            base = self._tree.states[0].grid.base_mva
            return m.Diagnosis(None, short_mw=(stuck.limit - stuck.nearest) * base)
        if len(self._tree) > 1:
            return m.Diagnosis(None)
        grid, options = self._tree.states[0].grid, self._opf.options
        spare, must_run = spare_capacity(grid, options.formulation).sum(), grid.generators.p_limits[0].sum()
        spare_mw, must_run_mw = (
            float(x * grid.base_mva) if np.isfinite(x) else None for x in (spare, must_run)
        )
        found = m.Diagnosis(
            spare_mw, must_run_mw=must_run_mw, load_mw=float(grid.buses.pd.sum() * grid.base_mva)
        )
        short = request.elastic and least_imbalance(self._program.region, self._tree, options, self._scale)
        return (
            replace(found, short_mw=short[0] * grid.base_mva, short_mvar=short[1] * grid.base_mva)
            if short
            else found
        )

    def finish(self, request: m.Finish) -> m.Finished:
        count, sample = len(self._tree) * len(self._opf.names), self._steps.request.sample
        if any(len(values) != count for values in request.state.values()):
            raise TielineError(f"a state must have {count} values of each kind")
        values = self._solution() if request.border is None else self._completed(request.border)
        if request.keep == "label" and sample is not None and sample.gives_label(request.status):
            self._program.inputs.learner.keep(sample, self._label(request))
        if request.keep in ("solution", "latest", "state"):
            self._keep_end(request, values)
        return Ending(self._steps, self._tree, self._outputs()[0], values).finish(request)

    def label(self, finish: m.Finish) -> Label | None:
        """Return the solve as a sample. Only a snapshot can be one, and only if it was sent the totals."""
        return (
            None
            if self._program.request.linked or self._request.steps[0].totals is None
            else self._label(finish)
        )

    def _label(self, finish: m.Finish) -> Label:
        seen, inner = observed(self._request.steps[0], self._tree.states[0].grid), self._opf.inner()
        residuals, point = (
            (finish.primal_residual, finish.dual_residual),
            np.zeros(0) if inner is None else inner[0],
        )
        return Label(0, False, self._program.problem, seen, finish.state, *residuals, point)

    def _keep_end(self, request: m.Finish, values: list[StateValues]) -> None:
        """Store where the solve ended, for later ones to set out from."""
        steps, tree, last = self._steps, self._tree, self._steps.request.kept - 1
        end = StoredSolve.of(
            self._program.problem,
            [load.time for load in steps.loads],
            tree,
            WarmStart(ConsensusIterate.of(request.state), self._opf.inner()),
            Carry.of(tree.states[last].grid, values[last]) if self._program.request.linked else None,
        )
        folder = self._program.inputs.folder
        folder.keep_state(steps.request.solve, end.content(last), request.status == "converged", request.hold)

    def _unheeded_outages(self) -> str:
        inputs, request = self._program.inputs, self._steps.request
        if (
            request.sample
            or request.contingencies != "none"
            or not (inputs.folder.bundle / CONTINGENCIES_FILE).exists()
        ):
            return ""
        return f"region {inputs.region.name} lists outages, but this solve takes none into account"

    def _outputs(self) -> tuple[Floats, Floats]:
        return self._answered or self._opf.outputs()

    def _solution(self) -> list[StateValues]:
        """Return each state's values, with the neighbours' if the last answer has been checked."""
        return self._checked or list(map(self._opf.layout.named, self._outputs()[1]))

    def _completed(self, border: Floats) -> list[StateValues]:
        """Return each state's values in the last answer, with the neighbours' at the far ends of the ties."""
        count, size = len(self._tree), len(self._program.border.wants)
        if len(border) != count * size:
            raise TielineError(f"a border must have {count * size} values")
        completed = self._program.border.complete(self._outputs()[1], border.reshape(count, size))
        return list(map(self._opf.layout.named, completed))

    def _violation(self, values: list[StateValues]) -> float:
        return min(self._verifier.worst_violation(values), HUGE)
