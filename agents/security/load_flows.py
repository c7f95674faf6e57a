"""This is a region's side of the load flows of some states, from opening them to judging them."""

from dataclasses import dataclass, replace

import numpy as np

from tieline.agents.results.totals import totals_of
from tieline.agents.security.screening import SurvivedState
from tieline.agents.solve.steps import LoadedSteps
from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.models.grid.controls import as_set, scales
from tieline.models.grid.schedule import as_scheduled, following
from tieline.models.grid.states import INTACT, SCHEDULE, OperatingState, StateValues
from tieline.models.grid.tables import Grid, positions
from tieline.models.opf.load_flow import LoadFlow
from tieline.models.opf.verify.monitoring import Monitored
from tieline.protocol.codec import HUGE
from tieline.protocol.operation import EndFlows, Flowed, FlowsEnded, Judged, JudgeFlows, OpenFlows, StepFlows
from tieline.protocol.switching import OutageState


@dataclass
class _OpenFlow:
    state: OperatingState
    flow: LoadFlow
    given: dict[str, Floats]  # the values that the load flow takes as they are
    outputs: Floats | None = None


class RegionFlows:
    def __init__(self, steps: LoadedSteps, request: OpenFlows) -> None:
        self._steps, self._program, self._purpose = steps, steps.program, request.purpose
        steps.tol, self._switchings = request.tol, request.switchings
        self._network, self._layout = self._program.by_ports, self._program.opf.layout
        self._reactive = self._program.request.formulation != "dc"
        self._nodes = positions(self._layout.elements["nodes"].keys, self._network.nodes)
        self._tree = steps.intact(request.switchings, as_given=request.purpose == "schedule")
        with np.errstate(all="ignore"):
            self._trials = [self._trial(asked) for asked in request.states]
        flows = [trial.flow for trial in self._trials]
        self.reply = replace(
            self._linearised([(flow, None) for flow in flows]),
            ports=self._network.ports[0],
            sections=tuple(flow.sections for flow in flows),
            anchors=tuple(flow.anchors for flow in flows),
        )

    def step(self, request: StepFlows) -> Flowed:
        if not all(0 <= k < len(self._trials) for k in request.trials):
            raise TielineError("a trial must be one of those that were opened")
        flows = [self._trials[k].flow for k in request.trials]
        ends = np.cumsum([0, *(2 * len(self._network.ports[0]) + len(flow.sections) for flow in flows)])
        if len(request.inputs) != ends[-1] or len(request.settling) != len(flows):
            raise TielineError("each trial must have an input for each of its ports and sections")
        inputs = np.split(request.inputs, ends[1:-1])
        with np.errstate(all="ignore"):
            for flow, own, settling in zip(flows, inputs, request.settling, strict=False):
                flow.advance(own, settling)
        return self._linearised(list(zip(flows, inputs, strict=False)))

    def end(self, request: EndFlows) -> FlowsEnded:
        if not len(request.solved) == len(request.main) == len(self._trials):
            raise TielineError("each load flow that was opened must be ended")
        borders, steps, cut_off = [np.zeros(0)], self._steps, False
        for trial, solved, main in zip(self._trials, request.solved, request.main, strict=True):
            if not all(-1 <= k < len(trial.flow.sections) for k in main):
                raise TielineError("the main island must be of this region's own sections")
            cut_off |= bool(trial.state.grid.buses.pd[~trial.flow.grid.buses.status].any())
            if self._purpose == "posing":
                steps.posing.take(trial.state.key, trial.flow.regulation(main, solved))
            elif solved:
                trial.outputs = self._outputs(trial)
                borders.append(self._program.border.offer(trial.outputs))
            else:
                steps.findings.diverged(trial.state.key, before=self._purpose == "schedule")
        return FlowsEnded(np.concatenate(borders), cut_off)

    def judge(self, request: JudgeFlows) -> Judged:
        solved, border = [trial for trial in self._trials if trial.outputs is not None], self._program.border
        if len(request.borders) != len(solved) * len(border.wants):
            raise TielineError(f"each trial must have {len(border.wants)} values")
        rows = []
        for trial, wanted in zip(
            solved, request.borders.reshape(len(solved), len(border.wants)), strict=True
        ):
            assert trial.outputs is not None
            values = self._layout.named(border.complete(trial.outputs, wanted))
            with np.errstate(all="ignore"):
                rows.append(self._judged(trial.state, values, request.second))
        table = np.nan_to_num(np.reshape(rows, (len(rows), 5)), nan=HUGE).clip(-HUGE, HUGE)
        return Judged(table[:, 0], table[:, 1:3].ravel(), table[:, 3:].ravel())

    def _judged(self, state: OperatingState, values: StateValues, second: bool) -> list[float]:
        """Return the violation, both excesses and both margins of a load flow, and keep it."""
        steps, tree, program, findings = self._steps, self._tree, self._program, self._steps.findings
        verifier = program.verifier(replace(tree, rules=replace(tree.rules, overload_price=None)))
        parent = values if state.intact else findings.latest[state.step, INTACT]
        violation = verifier.load_flow_violation(state, values, parent)
        both = state, state if state.intact else tree.lasting(state)
        excesses = [verifier.violation(own, values, parent) for own in both[: 1 + tree.rules.mending]]
        watched = [
            Monitored.of(own, values, verifier.far, verifier.formulation)
            for own in both
            if tree.rules.mending
        ]
        if self._purpose == "schedule":
            findings.note_schedule(state.key, watched)
        if violation > steps.tol:
            findings.diverged(state.key, before=self._purpose == "schedule")
        elif state.intact:
            findings.latest[state.key] = findings.schedule = values
            steps.schedule_tree = tree
            findings.survived[state.step, SCHEDULE] = self._kept(
                replace(state, contingency=SCHEDULE), values, 0.0
            )
        else:
            for own, excess in zip(both[: 1 + second], excesses, strict=False):
                findings.keep(self._kept(own, values, excess))
        margins = [float((-one.excess * one.units).min(initial=np.inf)) for one in watched] or [0.0, 0.0]
        return [violation, excesses[0], excesses[-1], *margins]

    def _kept(self, state: OperatingState, values: StateValues, violation: float) -> SurvivedState:
        primal = {one.name: values[one.name].copy() for one in self._layout.quantities if not one.dual}
        totals = totals_of(self._program.solved(state, values))
        return SurvivedState(state, primal, {}, violation, totals, by_itself=True)

    def _trial(self, asked: OutageState) -> _OpenFlow:
        steps, tree, latest = self._steps, self._tree, self._steps.findings.latest
        if not 0 <= asked.step < tree.steps:
            raise TielineError("a load flow must be of one of this region's steps")
        intact = asked.number == INTACT
        state = tree.states[asked.step] if intact else steps.after(asked, self._switchings, tree)
        parent = None if self._purpose == "schedule" and intact else latest.get((asked.step, INTACT))
        own = latest.get(state.key) if self._purpose == "posing" else None
        if self._purpose != "posing":
            state = replace(state.without_actions(), holds_voltages=True)
        grid, given = self._set_points(state, own, parent)
        start = own or parent
        start = start and {name: start[name][self._nodes] for name in ("vm", "va")} | {"qg": start["qg"]}
        return _OpenFlow(state, LoadFlow(self._network, grid, self._reactive, start), given)

    def _set_points(
        self, state: OperatingState, own: StateValues | None, parent: StateValues | None
    ) -> tuple[Grid, dict[str, Floats]]:
        """Return the grid with the set points and actions of a state's last solution, or of its parent."""
        rules, grid, given = self._tree.rules, state.grid, {}
        acting = own if own and state.instant != "outage" else parent
        if parent and acting:
            scheduled = rules.voltages == "scheduled"
            points = {**(parent if state.holds_voltages else acting), "dclines": acting["dclines"]}
            if not rules.mending:
                points["pg"] = acting["pg"]
            elif not state.intact:
                points["pg"] = parent["pg"] + (own["curative"] if own else 0.0)
            elif not rules.offered:
                points["pg"] = grid.generators.p_set
            grid = following(grid, points, voltages=not scheduled)
            if rules.mending or own:
                given["imbalance"] = acting["imbalance"] * grid.buses.status * (1 - acting.get("dark", 0))
                grid = grid.with_loads(*np.array([grid.buses.pd, grid.buses.qd]) - given["imbalance"])
        if own and "support" in own:
            grid = grid.with_loads(grid.buses.pd, grid.buses.qd - own["support"])
        if len(grid.controls):
            given["moves"] = self._moves(state, acting, parent)
            grid = as_set(grid, given["moves"])
        return as_scheduled(grid) if rules.mending else grid, given

    def _moves(self, state: OperatingState, acting: StateValues | None, parent: StateValues | None) -> Floats:
        """A solve that is to come will have its controls within the ranges that are now chosen."""
        controls, scale = state.grid.controls, scales(state.grid)
        if acting is None or parent is None:
            return np.zeros(len(controls))
        if self._purpose != "posing":
            return parent["moves"]
        moves = np.where(controls.curative, acting["moves"], parent["moves"])
        return np.clip(
            moves, (controls.low - controls.given) / scale, (controls.high - controls.given) / scale
        )

    def _outputs(self, trial: _OpenFlow) -> Floats:
        """Return a load flow as the program's outputs. It has no multipliers, and no unit had a choice."""
        outputs, found = np.zeros(self._layout.size), trial.flow.values()
        values = self._layout.named(outputs)
        for name in ("vm", "va"):
            values[name][self._nodes] = found.pop(name)
        modes = {"released": 1.0, "reactive": 1.0, "dark": values["vm"][: len(trial.state.grid.buses)] == 0}
        for name, column in (found | trial.given | modes).items():
            if name in values:
                values[name][...] = column
        return outputs

    def _linearised(self, flows: list[tuple[LoadFlow, Floats | None]]) -> Flowed:
        with np.errstate(all="ignore"):
            found = [flow.linearise(inputs) for flow, inputs in flows]
        residuals = np.array([min(one[0], HUGE) if one else HUGE for one in found])
        models = np.concatenate([np.zeros(0), *(one[1].ravel() for one in found if one)])
        return Flowed(tuple(one is not None for one in found), residuals, models)
