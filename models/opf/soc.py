"""The second-order cone relaxation, in each bus's w = |V|² and each pair's Vi·conj(Vj) = wr + j·wi.

It is PowerModels' SOCWR model. That also bounds wr and wi, but the cone, the wedge and the two cuts
below are the convex hull of one pair's voltages, and so imply those bounds.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from tieline.arrays import Floats, Ints, sums_by
from tieline.models.grid.tables import positions
from tieline.models.opf.ac import FAR_VMAX, FAR_VMIN
from tieline.models.opf.formulation import Flows, Formulation, Voltages, limit_apparent_power, pi_flows
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program, constant, take


@dataclass(frozen=True)
class Pairs:
    """The pairs of nodes that branches join. Parallel branches share one."""

    first: Ints
    second: Ints
    angle_min: Floats  # on θ(first) − θ(second): the tightest limits of the pair's branches
    angle_max: Floats
    of_branch: Ints
    direction: Floats  # per branch, 1 if it runs from first to second, and else −1

    @classmethod
    def of(cls, network: Network) -> "Pairs":
        start, end, branches = network.lines.start, network.lines.end, network.branches
        size, forward = len(network.nodes), start < end
        keys, pair = np.unique(np.minimum(start, end) * size + np.maximum(start, end), return_inverse=True)
        low, high = np.full(len(keys), -np.inf), np.full(len(keys), np.inf)
        np.maximum.at(low, pair, np.where(forward, branches.angle_min, -branches.angle_max))
        np.minimum.at(high, pair, np.where(forward, branches.angle_max, -branches.angle_min))
        return cls(keys // size, keys % size, low, high, pair, np.where(forward, 1.0, -1.0))


def voltages(program: Program, network: Network) -> Voltages:
    buses, count = network.grid.buses, len(network.nodes)
    low, high = network.padded(buses.vmin, FAR_VMIN), network.padded(buses.vmax, FAR_VMAX)
    w = program.variables("w", count, low**2, high**2, start=1.0)
    return Voltages(shared={"w": w}, magnitude=casadi.sqrt(w), squared=w, angle=casadi.SX.zeros(count, 1))


def flows(program: Program, network: Network, voltage: Voltages) -> Flows:
    pairs, w = Pairs.of(network), voltage.squared
    wr = program.variables("wr", len(pairs.first), start=1.0)
    wi = program.variables("wi", len(pairs.first))
    # wr² + wi² ≤ w[i]·w[j]. Times the admittance it is a power, on the scale of the solver's tolerances.
    admittance = sums_by(pairs.of_branch, 1 / np.hypot(network.branches.r, network.branches.x))
    outside = wr**2 + wi**2 - take(w, pairs.first) * take(w, pairs.second)
    program.constrain(-np.inf, constant(admittance) * outside, 0.0)
    _limit_angles(program, network, pairs, w, wr, wi)
    real, imaginary = take(wr, pairs.of_branch), constant(pairs.direction) * take(wi, pairs.of_branch)
    flow = pi_flows(network, w, real, imaginary)
    return Flows(**{name: program.define(name, column) for name, column in vars(flow).items()})


def _limit_angles(
    program: Program, network: Network, pairs: Pairs, w: Expression, wr: Expression, wi: Expression
) -> None:
    """Limits more than half a turn apart leave a wedge that is not convex, and give no constraint."""
    narrow = np.flatnonzero(pairs.angle_max - pairs.angle_min <= np.pi)
    low, high = pairs.angle_min[narrow], pairs.angle_max[narrow]
    i, j, wr, wi = pairs.first[narrow], pairs.second[narrow], take(wr, narrow), take(wi, narrow)

    # tan(low)·wr ≤ wi ≤ tan(high)·wr
    program.constrain(0.0, constant(np.cos(low)) * wi - constant(np.sin(low)) * wr, np.inf)
    program.constrain(0.0, constant(np.sin(high)) * wr - constant(np.cos(high)) * wi, np.inf)

    # The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck, divided by σi·σj. With φ ± δ for the
    # angle's range, σ = vmin + vmax, and (u, u') = (vmax, vmin) or (vmin, vmax):
    #   wr·cos φ + wi·sin φ − cos δ·(uj·w[i]/σi + ui·w[j]/σj) ≥ cos δ·ui·uj·(u'i·u'j − ui·uj) / (σi·σj)
    vmin, vmax = _voltage_limits(network)
    bounded = np.isfinite(vmax[i] + vmax[j])
    vmax = np.where(np.isfinite(vmax), vmax, 1.0)
    total, middle, cosine = vmin + vmax, (low + high) / 2, np.cos((high - low) / 2)
    along = constant(np.cos(middle)) * wr + constant(np.sin(middle)) * wi
    for u, other in ((vmax, vmin), (vmin, vmax)):
        chord = constant(cosine * u[j] / total[i]) * take(w, i) + constant(cosine * u[i] / total[j]) * take(
            w, j
        )
        least = cosine * u[i] * u[j] * (other[i] * other[j] - u[i] * u[j]) / (total[i] * total[j])
        program.constrain(np.where(bounded, least, -np.inf), along - chord, np.inf)


def _voltage_limits(network: Network) -> tuple[Floats, Floats]:
    """Per node, with a far bus's limits as its owner stated them."""
    buses, far = network.grid.buses, network.region.far
    at = positions(np.concatenate([buses.number, far.number]), network.nodes)
    return np.concatenate([buses.vmin, far.vmin])[at], np.concatenate([buses.vmax, far.vmax])[at]


SOC = Formulation(reactive=True, voltages=voltages, flows=flows, limit_flows=limit_apparent_power)
