"""A region's optimal power flow as the methods use it: built once, and solved again in every round."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus.exchange import Report
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Grid
from tieline.models.opf.corrector import Corrected, Corrector
from tieline.models.opf.ipopt import Ipopt
from tieline.models.opf.kkt import Factors, Kkt, Residuals
from tieline.models.opf.model import Build, build_opf
from tieline.models.opf.nlp import Compiled, Nlp, Point

# At a minimum, sensitivity times weight has eigenvalues from 0 to about 1. Below this, it is a saddle.
LEAST_EIGENVALUE = -1e-3


@dataclass(frozen=True)
class _Position:
    point: Point | None = None  # None before the first solve of a cold start
    factors: Factors | None = None
    weight: Floats | None = None  # for which the factors were made


class RegionalOpf:
    def __init__(self, region: Region, build: Build) -> None:
        model = build_opf(region, build)
        program = model.program
        self.names, self._network = model.names, model.network
        self._nlp = Nlp(model)
        self._ipopt = Ipopt(self._nlp)
        inputs = [program.x, program.p, program.multipliers]
        self._outputs = Compiled(casadi.Function("outputs", inputs, [casadi.densify(model.outputs)]))
        self._corrections = 0
        self.begin(region.grid, 1.0, None)

    def prepare(self, barrier: float) -> None:
        """Build now what a cold solve at this barrier would otherwise build on its way."""
        self._ipopt.prepare(barrier)
        if barrier:
            _ = self._kkt

    def begin(self, grid: Grid, cost_scale: float, inner: Floats | None) -> None:
        """Take one step's grid, and set out from an earlier `inner` point or from a flat start."""
        self._cost_scale = cost_scale
        self._nlp.take(self._nlp.program.instance(self._network.under(grid, cost_scale)))
        self._now = self._kept = _Position(None if inner is None else self._nlp.unpack(inner, cost_scale))
        self._failed = False

    def solve(self, target: Floats, weight: Floats) -> Report:
        point = self._by_ipopt(self._nlp.parameters(target, weight, 1e-7), 0.0, insist=True)
        if point is not None:
            self._now = _Position(point)
        return Report(point is not None, self._x[self._nlp.copies])

    def solve_with_barrier(self, target: Floats, weight: Floats, barrier: float) -> Report:
        parameters = self._nlp.parameters(target, weight, barrier)
        with np.errstate(all="ignore"):  # a step that overflows is noticed by its result
            for found, by_ipopt in self._candidates(parameters, weight, barrier):
                report = self._report(found, target, weight, barrier)
                if report.solved and (by_ipopt or _is_minimum(report, weight)):
                    self._now, self._failed = _Position(found.at.point, found.factors, weight), False
                    return report
        self._failed = True
        return Report(False, self._x[self._nlp.copies])

    def keep(self) -> None:
        self._kept = self._now

    def go_back(self) -> None:
        self._now = self._kept

    def outputs(self) -> tuple[float, Floats]:
        """The cost per hour, and the solution with its multipliers, as `solution.unpack` reads them."""
        nlp, point = self._nlp, self._now.point
        multipliers = 0.0 if point is None else nlp.multipliers(point)[nlp.size :]
        (values,) = self._outputs(self._x, nlp.instance.parameters, multipliers)
        return float(values[0]), values[1:]

    def inner(self) -> Floats:
        """The primal-dual point, for a later `begin`. Empty if nothing was solved."""
        return np.zeros(0) if self._now.point is None else self._nlp.pack(self._now.point, self._cost_scale)

    @property
    def iterations(self) -> int:
        """Ipopt's iterations and the corrector's factorisations so far."""
        return self._ipopt.iterations + self._corrections

    @property
    def ipopt_seconds(self) -> float:
        return self._ipopt.seconds

    @property
    def _x(self) -> Floats:
        return self._nlp.instance.start if self._now.point is None else self._now.point.x

    @cached_property
    def _kkt(self) -> Kkt:
        return Kkt(self._nlp)

    def _candidates(
        self, parameters: Floats, weight: Floats, barrier: float
    ) -> Iterator[tuple[Corrected, bool]]:
        """Solutions of the barrier problem, the cheapest first, and whether Ipopt found each."""
        now = self._now
        if now.point is not None:
            reusable = now.weight is not None and np.array_equal(now.weight, weight)
            if found := self._correct(now.point, parameters, barrier, now.factors if reusable else None):
                yield found, False
        # A failure in mid-run is better met by a shorter step than by a cold solve, unless it happens again.
        point = self._by_ipopt(parameters, barrier, insist=self._failed or now.factors is None)
        if point and (
            found := self._correct(point, parameters, barrier) or self._as_is(point, parameters, barrier)
        ):
            yield found, True

    def _by_ipopt(self, parameters: Floats, barrier: float, insist: bool) -> Point | None:
        """Warm if there is a point to start from. Cold if there is none, or to insist when that fails."""
        warm = self._now.point
        for start in [warm, None] if warm is not None and insist else [warm]:
            attempt = self._ipopt.solve(parameters, barrier, start)
            if attempt.solved:
                return attempt.point
        return None

    def _correct(
        self, point: Point, parameters: Floats, barrier: float, factors: Factors | None = None
    ) -> Corrected | None:
        corrector = Corrector(self._kkt)
        found = corrector.solve(point, parameters, barrier, factors)
        self._corrections += corrector.iterations
        return found

    def _as_is(self, point: Point, parameters: Floats, barrier: float) -> Corrected | None:
        at = Residuals.at(self._nlp, point, parameters, barrier)
        factors = self._kkt.factorise(at, parameters)
        return Corrected(at, factors) if factors else None

    def _report(self, found: Corrected, target: Floats, weight: Floats, barrier: float) -> Report:
        copies = found.at.point.x[self._nlp.copies]
        value = found.at.lagrangian(barrier) - float(weight @ (copies - target) ** 2) / 2
        sensitivity, drift = found.factors.sensitivity(), found.factors.drift()
        if not np.isfinite(value + sensitivity.sum() + drift.sum()):
            return Report(False, copies)
        binding = int(np.count_nonzero(found.at.point.dual > found.at.point.slack))
        return Report(True, copies, value, sensitivity, drift, binding)


def _is_minimum(report: Report, weight: Floats) -> bool:
    if report.sensitivity is None:
        return False
    root = np.sqrt(weight)
    try:
        np.linalg.cholesky(root[:, None] * report.sensitivity * root - LEAST_EIGENVALUE * np.eye(len(root)))
    except np.linalg.LinAlgError:
        return False
    return True
