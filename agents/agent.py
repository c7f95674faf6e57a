"""An agent's state machine: a request in, a reply out. It opens no socket, and is deterministic."""

import sys
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.agents import part
from tieline.agents.border import Border
from tieline.agents.change import snapshot
from tieline.agents.conditions import Schedules
from tieline.agents.folder import STATE_FILE, RegionFolder, read_state
from tieline.agents.identity import Policy, introduce
from tieline.agents.learner import Learner
from tieline.agents.own_model import keep_solved_model
from tieline.agents.start import Start
from tieline.agents.switching import Topology
from tieline.arrays import Floats
from tieline.errors import InputError, TielineError
from tieline.models.consensus.exchange import Query
from tieline.models.consensus.methods import METHODS
from tieline.models.consensus.problem import Problem
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.offers import cost_level, power_of_two
from tieline.models.grid.pairing import paired
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Grid
from tieline.models.grid.ties import ties_of
from tieline.models.grid.topology import in_service
from tieline.models.learning.features import summarise
from tieline.models.opf.capacity import spare_capacity
from tieline.models.opf.check import violation
from tieline.models.opf.formulations import FORMULATIONS
from tieline.models.opf.model import Build
from tieline.models.opf.optimality import gap
from tieline.models.opf.shortage import least_imbalance
from tieline.models.opf.solution import Multipliers, Solution, unpack
from tieline.models.opf.subproblem import RegionalOpf
from tieline.protocol import messages as m
from tieline.protocol import triangle
from tieline.scenarios.bundle import RegionBundle
from tieline.scenarios.sampling import draw_conditions

# Stands for a violation or a gap that is no number, since only finite numbers cross the wire.
HUGE = 1e30


@dataclass(frozen=True)
class _Program:
    request: m.Prepare
    build: Build
    problem: Problem
    opf: RegionalOpf
    border: Border


@dataclass(frozen=True)
class _Solve:
    request: m.Load
    topology: Topology  # under the region's own conditions
    grid: Grid  # once the neighbours have had their say
    begin: m.Begin

    @cached_property
    def in_service(self) -> Grid:
        return in_service(self.grid)


class Agent:
    def __init__(self, region: Region, folder: RegionFolder, policy: Policy | None = None) -> None:
        self._unpaired, self._folder, self._policy = region, folder, policy or Policy()
        self._run = ""
        self._take(region)

    def _take(self, region: Region) -> None:
        self._region, self._ties = region, ties_of(region)
        self._schedules = Schedules(self._folder.bundle, region.grid, self._policy.objective)
        for name in ("_introduction", "_learner"):
            vars(self).pop(name, None)
        self._prepared: _Program | None = None
        self._loaded: _Solve | None = None
        self._outputs: Floats = np.zeros(0)  # of the last answer, and then with the neighbours' values

    @classmethod
    def of(cls, bundle: RegionBundle, folder: RegionFolder) -> "Agent":
        return cls(bundle.region, folder, Policy.of(bundle))

    def handle(self, request: m.Request) -> m.Reply:
        try:
            return self._dispatch(request)
        except (InputError, TielineError) as error:
            return m.Refusal(str(error), bad_input=isinstance(error, InputError))

    def _dispatch(self, request: m.Request) -> m.Reply:
        match request:
            case m.Introduce():
                return self._introduce(request)
            case m.Audit():
                return self._audit(request)
            case m.Prepare():
                return self._prepare(request)
            case m.Load():
                return self._load(request)
            case m.Begin():
                return self._begin(request)
            case m.Step():
                return self._step(request)
            case m.Check():
                return self._check(request)
            case m.Diagnose():
                return self._diagnose(request)
            case m.Finish():
                return self._finish(request)
            case _:
                return self._learner.handle(request)

    def _introduce(self, request: m.Introduce) -> m.Introduction:
        self._run = request.run
        if self._unpaired.open_ends:
            self._take(paired(self._unpaired, request.meetings, request.following))
        self._folder.open_run(request.run)
        schedule = self._schedules.of_bundle()
        return replace(
            self._introduction, times=None if schedule is None else schedule.conditions.times or ()
        )

    def _audit(self, request: m.Audit) -> m.Audited:
        schedule, secret = self._schedules.of_bundle(), self._folder.secret()
        if schedule is None:
            return m.Audited((Conditions().digest(None, secret),) * len(request.times))
        return m.Audited(tuple(schedule.conditions.digest(k, secret) for k in schedule.steps(request.times)))

    def _prepare(self, request: m.Prepare) -> m.Prepared:
        method, _ = METHODS[request.method], FORMULATIONS[request.formulation]  # which say what is lacking
        numbers = (request.cost_scale, request.imbalance_price, request.base_mva)
        if not (request.coupling in ("ports", "overlap") and all(x is None or x > 0 for x in numbers)):
            raise TielineError(f"cannot build {request}")
        build = Build(request.formulation, request.coupling, request.imbalance_price, request.base_mva)
        same = self._prepared if self._prepared and self._prepared.build == build else None
        opf = same.opf if same else RegionalOpf(self._region, build)
        opf.prepare(method.cold_barrier)
        fingerprint = self._introduction.fingerprint
        problem = Problem(fingerprint, request.method, request.formulation, request.coupling, opf.names)
        border = Border.of(self._region, self._ties, request.formulation, request.coupling)
        self._prepared = _Program(request, build, problem, opf, border)
        return m.Prepared(opf.names, border.offers, border.wants)

    def _load(self, request: m.Load) -> m.Loaded:
        if request.reveal and not self._policy.reveal_loads:
            raise InputError(
                "`features: system` asks for every load; allow that with `reveal_loads: true` in region.yaml"
            )
        schedule, step = self._schedules.of_solve(self._folder.inputs(request.solve)), request.step
        if schedule and request.time is not None:
            (step,) = schedule.steps((request.time,))
        grid = (schedule.conditions if schedule else Conditions()).apply(
            self._region.grid, step, request.scale
        )
        if request.sample is not None:
            grid = draw_conditions(grid, self._region.name, request.sample).apply(grid)
        topology = Topology.of(grid, self._ties)
        self._loaded = _Solve(request, topology, grid, m.Begin())
        return m.Loaded(
            pd_mw=float((grid.buses.pd * grid.base_mva).sum()),
            qd_mvar=float((grid.buses.qd * grid.base_mva).sum()),
            loads=np.concatenate([grid.buses.pd, grid.buses.qd]) if request.reveal else None,
            summary=summarise(grid, self._policy.reveal_supply) if request.summarise else {},
            cost_level=cost_level(grid, self._policy.objective),
            sections=topology.told,
            tie_ratings=topology.ratings(self._region.grid),
        )

    def _begin(self, request: m.Begin) -> m.Begun:
        scale = self._program.request.cost_scale if request.cost_scale is None else request.cost_scale
        if scale <= 0:
            raise TielineError("a cost scale must be positive")
        grid = self._solve.topology.switched(request.switching)
        self._loaded = replace(self._solve, grid=grid, begin=replace(request, cost_scale=scale))
        start = self._start(request)
        self._program.opf.begin(grid, scale, start.inner)
        self._outputs = np.zeros(0)
        return m.Begun(start.state, start.warning)

    def _start(self, request: m.Begin) -> Start:
        problem, solve = self._program.problem, self._solve
        if request.start == "cold":
            return Start()
        if request.start == "solve":
            return read_state(self._folder.state_file(request.number), problem, solve.grid)
        given = self._folder.given_start(solve.request.solve) if request.start == "given" else None
        if (
            given is not None
            and (request.name == "earlier" or not (given / "model").exists())
            and request.name != "learned"
        ):
            return read_state(given / STATE_FILE, problem, solve.grid)
        return self._learner.start(request, problem, solve.grid, solve.request.sample, given)

    def _step(self, request: m.Step) -> m.Answer:
        opf = self._program.opf
        began, iterations, in_ipopt = time.process_time(), opf.iterations, opf.ipopt_seconds
        if any(len(v) != len(opf.names) for v in (request.target, request.weight, *request.extras.values())):
            raise TielineError(f"a step must have {len(opf.names)} targets and weights")
        if request.barrier < 0 or (request.weight <= 0).any():
            raise TielineError("a step's weights must be positive, and its barrier not negative")
        previous = None if request.border is None else self._violation(self._completed(request.border))
        query = Query(request.target, request.weight, request.barrier, request.retreat, extras=request.extras)
        report = METHODS[self._program.request.method].respond(opf, query)
        objective, self._outputs = opf.outputs()
        prices = np.abs(self._unpack(self._outputs)[1].prices[0, : len(self._region.grid.buses)])
        return m.Answer(
            round=request.round,
            solved=report.solved,
            copies=report.copies,
            objective=objective,
            border=self._program.border.offer(self._outputs),
            iterations=opf.iterations - iterations,
            value=report.value,
            sensitivity=None if report.sensitivity is None else triangle.pack(report.sensitivity),
            drift=report.drift,
            binding=report.binding,
            violation=previous,
            extras=report.extras,
            price_level=power_of_two(np.partition(prices, len(prices) // 2)[len(prices) // 2]),
            solver_seconds=opf.ipopt_seconds - in_ipopt,
            cpu_seconds=time.process_time() - began,
        )

    def _check(self, request: m.Check) -> m.Checked:
        grid, build, values = self._solve.grid, self._program.build, self._completed(request.border)
        solution, multipliers = self._unpack(values)
        with np.errstate(all="ignore"):  # a solve that failed may have left anything
            found = gap(
                self._solve.in_service,
                solution.of_service(grid),
                multipliers.of_service(grid),
                build.formulation,
                build.imbalance_price,
                self._region.far,
            )
        saving, unpaid = np.nan_to_num([found.saving, found.unpaid], nan=HUGE).clip(-HUGE, HUGE).tolist()
        return m.Checked(self._violation(values), saving, unpaid)

    def _completed(self, border: Floats) -> Floats:
        """The last answer, with the neighbours' values at the far ends of its ties."""
        if len(border) != len(self._program.border.wants):
            raise TielineError(f"a border must have {len(self._program.border.wants)} values")
        return self._program.border.complete(self._answered, border)

    def _violation(self, values: Floats) -> float:
        solution, formulation = (
            self._unpack(values)[0].of_service(self._solve.grid),
            self._program.build.formulation,
        )
        return min(violation(self._solve.in_service, solution, formulation, self._region.far), HUGE)

    def _diagnose(self, request: m.Diagnose) -> m.Diagnosis:
        grid, build, base = self._solve.grid, self._program.build, self._region.grid.base_mva
        spare, must_run = spare_capacity(grid, build.formulation).sum(), grid.generators.p_limits[0].sum()
        spare_mw, must_run_mw = (
            float(total * base) if np.isfinite(total) else None for total in (spare, must_run)
        )
        diagnosis = m.Diagnosis(spare_mw, must_run_mw=must_run_mw, load_mw=float(grid.buses.pd.sum() * base))
        short = request.elastic and least_imbalance(
            self._region, grid, build, self._solve.begin.cost_scale or 1.0
        )
        return (
            replace(diagnosis, short_mw=short[0] * base, short_mvar=short[1] * base) if short else diagnosis
        )

    def _finish(self, request: m.Finish) -> m.Finished:
        problem, opf, solve = self._program.problem, self._program.opf, self._solve
        if any(len(values) != len(opf.names) for values in request.state.values()):
            raise TielineError(f"a state must have {len(opf.names)} values of each kind")
        values = self._answered if request.border is None else self._completed(request.border)
        solution, multipliers = self._unpack(values)
        if request.keep == "label" and solve.request.sample is not None:
            self._learner.keep(solve.request.sample, problem, solve.grid, solve.begin, request, opf.inner())
        if request.keep in ("solution", "latest"):
            own = self._part(request.status, solution, multipliers)
            self._folder.keep_solution(own, solve.request.step if request.keep == "solution" else None)
            keep_solved_model(self._folder, solve.grid, own)
        if request.keep in ("solution", "latest", "state"):
            end, converged = Start(request.state, opf.inner()), request.status == "converged"
            self._folder.keep_state(
                solve.request.solve, problem, end, snapshot(solve.grid), converged, request.hold
            )
        base = solve.grid.base_mva
        mw, mvar = (np.abs(part.imbalance(solution)).sum(axis=1) * base).tolist()
        return m.Finished(_peak_bytes(), part.export(solve.grid, self._ties, solution) * base, mw, mvar)

    def _part(self, status: m.Status, solution: Solution, multipliers: Multipliers) -> dict[str, object]:
        load = self._solve.request
        about = {"format": part.FORMAT, "region": self._region.name, "run": self._run, "solve": load.solve}
        ended = {"time": load.time, "status": status, "objective": self._program.opf.outputs()[0]}
        return (
            about | ended | part.describe(self._region, self._ties, self._solve.grid, solution, multipliers)
        )

    def _unpack(self, values: Floats) -> tuple[Solution, Multipliers]:
        return unpack(values, self._region.grid, len(self._region.far))

    @cached_property
    def _introduction(self) -> m.Introduction:
        return introduce(self._region, self._ties, self._policy)

    @cached_property
    def _learner(self) -> Learner:
        return Learner(self._region, self._folder)

    @property
    def _answered(self) -> Floats:
        return self._outputs if len(self._outputs) else self._program.opf.outputs()[1]

    @property
    def _program(self) -> _Program:
        if self._prepared is None:
            raise TielineError("this request must come after Prepare")
        return self._prepared

    @property
    def _solve(self) -> _Solve:
        if self._loaded is None:
            raise TielineError("this request must come after Load")
        return self._loaded


def _peak_bytes() -> int:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
