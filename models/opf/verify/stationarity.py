"""These are the Lagrangian's slopes in plain NumPy, and above all how branches pull on their voltages.

A branch's part of the Lagrangian is Re(conj(Λf)·Sf + conj(Λt)·St). Λ is the bus's complex price plus, along
the flow, the multiplier of the branch's limit.
"""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Complexes, Floats, sums_by
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.tables import BREAKER_IMPEDANCE, Grid, positions
from tieline.models.opf.solution import Multipliers, Solution
from tieline.models.opf.verify.physics import Physics, branch_ends


@dataclass(frozen=True)
class Pulls:
    angle: Floats  # the slope in the angle at each from end, and then at each to end
    magnitude: Floats  # likewise
    shorted: Bools  # the branches whose ends move as one
    saving: float  # by what only the branches themselves can change


@dataclass(frozen=True)
class _Linear:
    """This is a branch's part as at_from·|Vf|² + at_to·|Vt|² + Re(conj(product)·Vf·conj(Vt))."""

    at_from: Floats
    at_to: Floats
    product: Complexes
    saving: float  # by the breakers' flows

    @classmethod
    def of(
        cls, grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers, physics: Physics
    ) -> "_Linear":
        lines, (start, end) = grid.branches, branch_ends(grid, far)
        near, away = _end_prices(grid, far, multipliers, physics)
        series, ratio = lines.series_admittance, lines.tap * np.exp(1j * lines.shift)
        # A limit on current, m·(|S| − limit·v), rises with the voltage.
        vm = np.maximum(solution.vm, 1e-9)
        allowed = (
            np.where((current > 0) & np.isfinite(lines.rate), lines.rate, 0) * current * duals / (2 * vm[at])
            for current, duals, at in zip(
                (lines.current_from, lines.current_to), multipliers.flows, (start, end), strict=True
            )
        )
        return cls(
            at_from=(near * (series + 0.5j * lines.b + lines.shunt_from)).real / lines.tap**2 - next(allowed),
            at_to=(away * (series + 0.5j * lines.b + lines.shunt_to)).real - next(allowed),
            product=-(near * series + np.conj(away * series)) / np.conj(ratio),
            saving=float(np.abs((near - away) * physics.from_end)[lines.is_breaker].sum()),
        )


def _end_prices(
    grid: Grid, far: FarBuses, multipliers: Multipliers, physics: Physics
) -> tuple[Complexes, Complexes]:
    price = multipliers.prices[0] + 1j * multipliers.prices[1]
    near, away = (
        price[at] + duals * np.exp(1j * np.angle(flow))
        for at, duals, flow in zip(
            branch_ends(grid, far), multipliers.flows, (physics.from_end, physics.to_end), strict=True
        )
    )
    return (near, away) if (tolls := multipliers.tolls) is None else (near + tolls[0], away + tolls[1])


def _angle_slackness(grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers) -> float:
    lines, (start, end), duals = grid.branches, branch_ends(grid, far), multipliers.own[0]
    distance = np.where(duals > 0, lines.angle_max, lines.angle_min) - (solution.va[start] - solution.va[end])
    return float(np.abs(duals * np.where(np.isfinite(distance), distance, 1.0)).sum())


def ac_pulls(
    grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers, physics: Physics
) -> Pulls:
    (start, end), vm = branch_ends(grid, far), solution.vm
    linear = _Linear.of(grid, far, solution, multipliers, physics)
    turned = np.conj(linear.product) * np.exp(1j * (solution.va[start] - solution.va[end]))
    angle = multipliers.own[0] - vm[start] * vm[end] * turned.imag
    at_from = 2 * linear.at_from * vm[start] + vm[end] * turned.real
    at_to = 2 * linear.at_to * vm[end] + vm[start] * turned.real
    saving = linear.saving + _angle_slackness(grid, far, solution, multipliers)
    return Pulls(
        np.concatenate([angle, -angle]), np.concatenate([at_from, at_to]), grid.branches.is_breaker, saving
    )


def dc_pulls(
    grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers, physics: Physics
) -> Pulls:
    lines, (near, away) = grid.branches, _end_prices(grid, far, multipliers, physics)
    shorted, marginal = np.abs(lines.x) < BREAKER_IMPEDANCE, (near - away).real
    angle = multipliers.own[0] + np.divide(
        marginal, lines.x * lines.tap, out=np.zeros(len(lines)), where=~shorted
    )
    saving = np.abs(marginal * physics.from_end)[shorted].sum() + _angle_slackness(
        grid, far, solution, multipliers
    )
    return Pulls(np.concatenate([angle, -angle]), np.zeros(2 * len(lines)), shorted, float(saving))


def soc_pulls(
    grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers, physics: Physics
) -> Pulls:
    """Each pair's product is a variable of its own. The pull of the cone and the cuts is taken as given."""
    lines, (start, end), vm = grid.branches, branch_ends(grid, far), solution.vm
    linear, own = _Linear.of(grid, far, solution, multipliers, physics), multipliers.own
    pair = np.unique(np.minimum(start, end) * len(vm) + np.maximum(start, end), return_inverse=True)[1]
    product = linear.product + own[2] + 1j * own[3]
    # Across a breaker, and round a loop, the product is |V|² itself.
    held = np.isin(pair, pair[lines.is_breaker | (start == end)])
    upward = np.where(held, 0, np.where(start < end, product, np.conj(product)))
    left = np.hypot(sums_by(pair, upward.real), sums_by(pair, upward.imag))
    move = sums_by(pair, np.abs(physics.from_end)) / np.maximum(
        sums_by(pair, np.abs(lines.series_admittance)), 1e-30
    )
    at_from, at_to = linear.at_from + own[0] + held * product.real, linear.at_to + own[1]
    magnitude = 2 * np.concatenate([at_from * vm[start], at_to * vm[end]])
    saving = linear.saving + float(left[left > 0] @ move[left > 0] + own[4].sum())
    return Pulls(np.zeros(len(magnitude)), magnitude, lines.is_breaker, saving)


def paid_to_units(grid: Grid, multipliers: Multipliers) -> tuple[Floats, Floats]:
    """Return what each unit gets for its active and its reactive power, less what its curves charge."""
    units, curves = grid.generators, grid.generators.curves
    at = positions(grid.buses.number, units.bus)
    paid_p, paid_q = (
        price[at] - sums_by(curves.generator, multipliers.curves * weight, len(units))
        for price, weight in zip(multipliers.prices, (curves.p_weight, curves.q_weight), strict=True)
    )
    return paid_p, paid_q


def voltage_slopes(
    grid: Grid, far: FarBuses, solution: Solution, multipliers: Multipliers, pulls: Pulls
) -> Floats:
    buses, own = grid.buses, len(grid.buses)
    slope = sums_by(np.concatenate(branch_ends(grid, far)), pulls.magnitude, own + len(far))
    slope[:own] += (
        2
        * solution.vm[:own]
        * (multipliers.prices[0, :own] * buses.gs - multipliers.prices[1, :own] * buses.bs)
    )
    return slope
