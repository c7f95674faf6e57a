"""An agent's state machine: a request in, a reply out. It opens no socket, and is deterministic."""

import resource
import sys
import time
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from tieline.agents import part
from tieline.agents.border import Border
from tieline.agents.folder import STATE_FILE, RegionFolder, read_state
from tieline.agents.identity import fingerprint, introduce
from tieline.agents.learner import Learner
from tieline.agents.start import Start
from tieline.arrays import Floats
from tieline.errors import InputError, TielineError
from tieline.formats.sheets.loads import Loads, read_loads
from tieline.models.consensus.exchange import Query
from tieline.models.consensus.methods import METHODS
from tieline.models.consensus.problem import Problem
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Grid
from tieline.models.opf.capacity import spare_capacity
from tieline.models.opf.check import violation
from tieline.models.opf.formulations import FORMULATIONS
from tieline.models.opf.solution import Solution
from tieline.models.opf.subproblem import RegionalOpf, least_imbalance
from tieline.protocol import messages as m
from tieline.protocol import triangle
from tieline.scenarios.sampling import draw_loads

# Stands for a violation that is no number, since only finite numbers cross the wire.
HUGE_VIOLATION = 1e30


@dataclass(frozen=True)
class _Program:
    request: m.Prepare
    problem: Problem
    opf: RegionalOpf


@dataclass(frozen=True)
class _Solve:
    request: m.Load
    grid: Grid  # with this solve's loads
    begin: m.Begin


class Agent:
    def __init__(self, region: Region, folder: RegionFolder, reveal_loads: bool = False) -> None:
        self._region, self._folder, self._reveal_loads = region, folder, reveal_loads
        self._border = Border.of(region)
        self._prepared: _Program | None = None
        self._loaded: _Solve | None = None

    def handle(self, request: m.Request) -> m.Reply:
        try:
            return self._dispatch(request)
        except (InputError, TielineError) as error:
            return m.Refusal(str(error), bad_input=isinstance(error, InputError))

    def _dispatch(self, request: m.Request) -> m.Reply:
        match request:
            case m.Introduce():
                return introduce(self._region)
            case m.Prepare():
                return self._prepare(request)
            case m.Load():
                return self._load(request)
            case m.Begin():
                return self._begin(request)
            case m.Step():
                return self._step(request)
            case m.Check():
                return m.Checked(self._violation(request.border))
            case m.Diagnose():
                return self._diagnose(request)
            case m.Finish():
                return self._finish(request)
            case _:
                return self._learner.handle(request)

    def _prepare(self, request: m.Prepare) -> m.Prepared:
        known = request.method in METHODS and request.formulation in FORMULATIONS
        if not (known and request.coupling in ("ports", "overlap") and request.cost_scale > 0):
            raise TielineError(f"cannot build {request}")
        if self._prepared and replace(self._prepared.request, method=request.method) == request:
            opf = self._prepared.opf
        else:
            opf = RegionalOpf(self._region, request.formulation, request.coupling, request.cost_scale)
        opf.prepare(METHODS[request.method].cold_barrier)
        problem = Problem(
            fingerprint(self._region), request.method, request.formulation, request.coupling, opf.names
        )
        self._prepared = _Program(request, problem, opf)
        return m.Prepared(opf.names, self._border.offers, self._border.wants)

    def _load(self, request: m.Load) -> m.Loaded:
        if request.reveal and not self._reveal_loads:
            raise InputError(
                "`features: system` asks for every load; allow that with `reveal_loads: true` in region.yaml"
            )
        grid = self._region.grid
        if path := self._folder.loads_file(request.solve):
            status = path.stat()
            grid = _loads_in(path, (status.st_mtime_ns, status.st_size, status.st_ino)).apply(
                grid, request.step
            )
        grid = grid.with_loads(request.scale * grid.buses.pd, request.scale * grid.buses.qd)
        if request.sample is not None:
            grid = draw_loads(grid, self._region.name, request.sample)
        self._loaded = _Solve(request, grid, m.Begin())
        pd, qd = grid.buses.pd * grid.base_mva, grid.buses.qd * grid.base_mva
        loads = np.concatenate([grid.buses.pd, grid.buses.qd]) if request.reveal else None
        return m.Loaded(float(pd.sum()), float(qd.sum()), loads)

    def _begin(self, request: m.Begin) -> m.Begun:
        self._loaded = replace(self._solve, begin=request)
        start = self._start(request)
        self._program.opf.begin(self._solve.grid, start.inner)
        return m.Begun(start.state, start.warning)

    def _start(self, request: m.Begin) -> Start:
        problem, solve = self._program.problem, self._solve
        if request.start == "cold":
            return Start()
        if request.start == "solve":
            return read_state(self._folder.state_file(request.number), problem)
        given = self._folder.given_start(solve.request.solve) if request.start == "given" else None
        if given is not None and not (given / "model").exists():
            return read_state(given / STATE_FILE, problem)
        return self._learner.start(request, problem, solve.grid, solve.request.sample, given)

    def _step(self, request: m.Step) -> m.Answer:
        opf = self._program.opf
        began, iterations, in_ipopt = time.process_time(), opf.iterations, opf.ipopt_seconds
        if not len(request.target) == len(request.weight) == len(opf.names):
            raise TielineError(f"a step must have {len(opf.names)} targets and weights")
        if request.barrier < 0 or (request.weight <= 0).any():
            raise TielineError("a step's weights must be positive, and its barrier not negative")
        if any(len(values) != len(opf.names) for values in request.extras.values()):
            raise TielineError(f"each of a step's extras must have {len(opf.names)} values")
        previous = None if request.border is None else self._violation(request.border)
        query = Query(request.target, request.weight, request.barrier, request.retreat, extras=request.extras)
        report = METHODS[self._program.request.method].respond(opf, query)
        objective, solution = opf.outputs()
        return m.Answer(
            round=request.round,
            solved=report.solved,
            copies=report.copies,
            objective=objective,
            border=self._border.offer(solution),
            iterations=opf.iterations - iterations,
            value=report.value,
            sensitivity=None if report.sensitivity is None else triangle.pack(report.sensitivity),
            drift=report.drift,
            binding=report.binding,
            violation=previous,
            extras=report.extras,
            solver_seconds=opf.ipopt_seconds - in_ipopt,
            cpu_seconds=time.process_time() - began,
        )

    def _violation(self, border: Floats) -> float:
        if len(border) != len(self._border.wants):
            raise TielineError(f"a border must have {len(self._border.wants)} values")
        grid, far = self._solve.grid, self._region.far
        solution = Solution.unpack(
            self._border.complete(self._program.opf.outputs()[1], border), grid, len(far)
        )
        return min(violation(grid, solution, self._program.request.formulation, far), HUGE_VIOLATION)

    def _diagnose(self, request: m.Diagnose) -> m.Diagnosis:
        grid, built = self._solve.grid, self._program.request
        spare = float(spare_capacity(grid, built.formulation).sum() * grid.base_mva)
        diagnosis = m.Diagnosis(spare if np.isfinite(spare) else None)
        region = replace(self._region, grid=grid)
        short = request.elastic and least_imbalance(
            region, built.formulation, built.coupling, built.cost_scale
        )
        if not short:
            return diagnosis
        return replace(diagnosis, short_mw=short[0] * grid.base_mva, short_mvar=short[1] * grid.base_mva)

    def _finish(self, request: m.Finish) -> m.Finished:
        problem, opf, solve = self._program.problem, self._program.opf, self._solve
        if any(len(values) != len(opf.names) for values in request.state.values()):
            raise TielineError(f"a state must have {len(opf.names)} values of each kind")
        if request.keep == "label" and solve.request.sample is not None:
            self._learner.keep(solve.request.sample, problem, solve.grid, solve.begin, request, opf.inner())
        if request.keep == "solution":
            self._folder.keep_solution(self._part(request.status), solve.request.step)
        if request.keep in ("solution", "state"):
            end = Start(request.state, opf.inner())
            self._folder.keep_state(solve.request.solve, problem, end, request.status == "converged")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return m.Finished(peak if sys.platform == "darwin" else 1024 * peak)

    def _part(self, status: m.Status) -> dict[str, object]:
        region, opf = self._region, self._program.opf
        objective, values = opf.outputs()
        tables = part.describe(region, Solution.unpack(values, region.grid, len(region.far)), opf.prices())
        about = {"format": part.FORMAT, "region": region.name, "solve": self._solve.request.solve}
        return about | {"status": status, "objective": objective} | tables

    @cached_property
    def _learner(self) -> Learner:
        return Learner(self._region, self._folder)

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


@lru_cache(maxsize=1)
def _loads_in(path: Path, version: tuple[int, ...]) -> Loads:
    """Read once per version of the file, since a series asks for it at every step."""
    return read_loads(path)
