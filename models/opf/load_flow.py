"""This is one region's part of a load flow, by Newton's method. docs/load-flow.md has the equations.

Each port is closed by a source behind an admittance: it delivers wave − PORT·(θ, v − 1). A region can then be
solved alone, whatever it lacks. It tells how its ports' voltages follow from the waves, and from the ratio in
which units share the imbalance, and the coordinator finds those.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.arrays import Bools, Complexes, Floats, Ints, sums_by
from tieline.models.consensus.load_flow import PORT
from tieline.models.grid.schedule import AT_A_LIMIT, VoltageTargets, reactive_limits, shares
from tieline.models.grid.states import Regulation, StateValues
from tieline.models.grid.switching import energised
from tieline.models.grid.tables import BREAKER_IMPEDANCE, Grid, positions
from tieline.models.grid.topology import islands
from tieline.models.opf.network import Network

LONGEST_TURN, LONGEST_RISE = 0.7, 0.2  # of one step: across a branch in radians, and at a bus in p.u.
LEAST_IMPEDANCE = 1e-9  # of a breaker, so that the flows round a loop of them are determined
WIDEST_RANGE = 1e3  # p.u. Units share reactive power by their ranges, and one with no limit counts as this
MOST_RETURNS = 4  # of a unit from a reactive limit. After so many it stays there
SPARE_FOR_LOSSES = 0.01  # of the load, which an island needs to be able to feed itself
SLACK = 1e-7  # by which a limit or a set point must be passed before a unit changes its mode

Entries = tuple[Ints, Ints, Floats]  # rows, columns and values


class LoadFlow:
    """The unknowns are the angles, the voltages, the breakers' two powers, each voltage group's reactive
    power per range, and each section's ratio. The equations are in the same order.
    """

    def __init__(self, network: Network, grid: Grid, reactive: bool, start: StateValues | None) -> None:
        """`network` is cut by ports. `grid` has the state's topology and set points, on the case's base."""
        self._network, self._reactive, self._section = network, reactive, islands(grid)
        self._at = positions(grid.buses.number, grid.generators.bus)
        closed = [tie for tie in network.ties if not tie.is_dc and grid.branches.status[tie.position]]
        near = self._section[positions(grid.buses.number, np.array([t.near_bus for t in closed], np.int64))]
        self._border, self._count = np.unique(near), int(self._section.max()) + 1
        self.sections = tuple(
            tuple(tie.name for tie, own in zip(closed, near, strict=True) if own == k) for k in self._border
        )
        self._largest = int(np.bincount(self._section).argmax())
        lit = self._by_section(grid.buses.status) > 0
        fed = lit & self._fed(grid)
        self._dark = (lit & ~fed)[self._section]
        self.grid = energised(grid, self._section, fed, np.zeros(self._count, dtype=np.bool_))
        self._take_branches()
        self._take_units()
        self._take_sections(fed)
        self._begun_at = start
        self._set_out()
        self._steps: Floats | None = None  # of the unknowns: with no input, and for one more of each

    @property
    def anchors(self) -> tuple[bool, ...]:
        """Tell which of the sections at the border have a reference bus."""
        return tuple((self._reference[self._border] >= 0).tolist())

    def linearise(self, inputs: Floats | None) -> tuple[float, Floats] | None:
        """Return the worst residual at the last inputs, and the outputs as an affine function of new ones.

        The first column is the constant. There is none if the equations are singular.
        """
        residual, entries = self._equations()
        rows, columns, values = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        kept, size, resting = ~self._resting[rows], len(self._x), np.flatnonzero(self._resting)
        residual[resting] = self._x[resting] - self._rest[resting]
        places = np.concatenate([rows[kept], resting]), np.concatenate([columns[kept], resting])
        values = np.concatenate([values[kept], np.ones(len(resting))])
        right = np.zeros((size, 1 + len(self._inputs)), order="F")
        right[:, 0] = -residual
        right[self._inputs, 1 + np.arange(len(self._inputs))] = 1.0
        worst = 1.0 if inputs is None else float(np.abs(right[:, 0] + right[:, 1:] @ inputs).max())
        try:
            self._steps = steps = splu(sparse.csc_matrix((values, places), shape=(size, size))).solve(right)
        except RuntimeError:
            return None
        affine = steps[self._outputs]
        affine[:, 0] += self._x[self._outputs] - self._origin
        return (worst, affine) if np.isfinite(affine).all() and np.isfinite(worst) else None

    def advance(self, inputs: Floats, settling: bool) -> None:
        """Take the Newton step for these inputs. If `settling`, units then meet or leave their limits."""
        assert self._steps is not None
        step, nodes = self._steps[:, 0] + self._steps[:, 1:] @ inputs, self._nodes
        turn = np.abs(step[self._start] - step[self._end])[self._on].max(initial=0) / LONGEST_TURN
        rise = np.abs(step[nodes : 2 * nodes]).max() / LONGEST_RISE
        self._x += step / (max(1.0, turn, rise) if self._reactive else 1.0)
        if settling:
            self._meet_limits()

    def values(self) -> dict[str, Floats]:
        """Return the solution over the network's nodes and the grid's tables. A dark bus has no voltage."""
        (pg, qg), flows = self._outputs_of_units(), np.zeros((4, len(self.grid.branches)))
        near, away = self._flows()[:2]
        flows[:, self._network.lines.rows] = near.real, near.imag, away.real, away.imag
        vm = np.where(self._network.padded(self._dark, 0.0) > 0, 0.0, self._part(1))
        return {
            "va": self._part(0).copy(),
            "vm": vm,
            "pg": pg,
            "qg": qg,
            "branches": flows,
            "dclines": self._dc,
        }

    def regulation(self, main: tuple[int, ...], solved: bool) -> Regulation:
        """Say how the units stand. If the load flow was not solved, they stand as its start suggests.

        `main` are the main island's sections among those at the border, or -1 for the region's largest.
        """
        if not solved:
            self._set_out()
        units, (pg, qg), section = self.grid.generators, self._outputs_of_units(), self._section[self._at]
        sharing = self._shares * (self._p_limit == 0)
        in_main = np.isin(section, [self._largest if k < 0 else self._border[k] for k in main])
        offsets = np.where(in_main & (sharing > 0), 0.0, pg - units.p_set * units.status)
        offsets[_strongest(section, sharing * ~in_main)] = np.nan
        qg[_strongest(self._group, self._ranges * (self._q_limit == 0))] = np.nan
        held, set_points = (
            np.append(own, 0)[self._group] for own in (self._targets.bus, self._targets.value)
        )
        bounded = np.zeros(len(qg), dtype=np.bool_)
        return Regulation(sharing * in_main, offsets, qg, bounded, held, set_points, self._dark)

    def _by_section(self, at_buses: Floats | Bools) -> Floats:
        return sums_by(self._section, at_buses.astype(np.float64), self._count)

    def _fed(self, grid: Grid) -> Bools:
        """Tell which sections can be balanced. One with a closed tie is taken to be, or else the largest."""
        if self._count == max(len(self._border), 1):
            return np.ones(self._count, dtype=np.bool_)
        units, share, size = grid.generators, shares(grid.generators), len(grid.buses)

        def total(of_units: Floats) -> Floats:
            return self._by_section(sums_by(self._at, np.where(units.status, of_units, 0.0), size))

        load, lines = self._by_section(grid.buses.pd + grid.buses.gs), grid.dclines
        for bus, sign in ((lines.from_bus, 1), (lines.to_bus, -1)):
            at = positions(grid.buses.number, bus)
            load += sign * self._by_section(sums_by(at[at >= 0], lines.pf_set[at >= 0], size))
        least, most = (total(np.where(share > 0, limit, units.p_set)) for limit in (units.pmin, units.pmax))
        fed: Bools = (total(share) > 0) & (least <= load) & (load + SPARE_FOR_LOSSES * np.abs(load) <= most)
        fed &= (total(np.where(units.v_set > 0, 1.0, 0.0)) > 0) | (not self._reactive)
        fed[self._border if len(self._border) else self._largest] = True
        return fed

    def _take_branches(self) -> None:
        network, lines, rows = self._network, self.grid.branches, self._network.lines.rows
        self._nodes, self._start, self._end = len(network.nodes), network.lines.start, network.lines.end
        self._on, self._tap, self._shift = lines.status[rows], lines.tap[rows], lines.shift[rows]
        self._y = [np.conj(y[rows]) for y in lines.admittances]
        size = np.abs(lines.impedance if self._reactive else lines.x)[rows]
        self._breakers = np.flatnonzero(self._on & (size < BREAKER_IMPEDANCE))
        self._drop = np.maximum(size[self._breakers], LEAST_IMPEDANCE)
        conducting = self._on & (np.abs(lines.x[rows]) >= BREAKER_IMPEDANCE)
        self._susceptance = np.divide(1, lines.x[rows] * self._tap, out=np.zeros(len(rows)), where=conducting)
        links, ends, buses = self.grid.dclines, network.dclines, self.grid.buses
        pf = np.clip(links.pf_set, links.pmin, links.pmax)
        qf = np.clip(links.qf_set, links.qf_min, links.qf_max) * self._reactive
        qt = np.clip(links.qt_set, links.qt_min, links.qt_max) * self._reactive
        self._dc = np.array([pf, qf, pf * (1 - links.loss1) - links.loss0, qt])
        pf, qf, pt, qt = self._dc[:, ends.rows]
        self._demand = network.padded(buses.pd, 0.0) + 1j * network.padded(buses.qd, 0.0)
        self._demand += self._at_nodes(ends.start, pf - 1j * qf) - self._at_nodes(ends.end, pt + 1j * qt)
        self._shunt = network.padded(buses.gs, 0.0) - 1j * network.padded(buses.bs, 0.0)

    def _take_units(self) -> None:
        grid, units = self.grid, self.grid.generators
        if not self._reactive:
            grid = replace(grid, generators=replace(units, v_set=units.v_set * np.nan))
        self._targets, self._shares = VoltageTargets.of(grid), shares(units)
        self._running, self._group = units.status & grid.buses.status[self._at], self._targets.group
        self._ranges = np.where(self._group >= 0, np.minimum(units.qmax - units.qmin, WIDEST_RANGE), 0.0)

    def _take_sections(self, fed: Bools) -> None:
        nodes, buses, ports = self._nodes, self.grid.buses, self._network.node_of(self._network.ports[1])
        sizes = (nodes, nodes, len(self._breakers), len(self._breakers), len(self._targets.bus), self._count)
        first = self._first = np.cumsum((0, *sizes))
        self._ports, self._reference = ports, np.full(self._count, -1)
        held = np.flatnonzero(buses.reference)[::-1]
        self._reference[self._section[held]] = held
        self._inner = np.setdiff1d(np.flatnonzero(fed), self._border)
        lacking = self._inner[self._reference[self._inner] < 0]
        self._reference[lacking] = np.unique(self._section, return_index=True)[1][lacking]
        dead = self._network.padded(~buses.status, 0.0) > 0
        self._resting = np.concatenate([dead, dead, np.zeros(first[5] - first[2], dtype=np.bool_), ~fed])
        if not self._reactive:
            self._resting[first[1] : first[2]] = self._resting[first[3] : first[4]] = True
        self._rest = np.zeros(first[-1])
        self._rest[:nodes], self._rest[nodes : 2 * nodes] = self._network.padded(buses.angle, 0.0), 1.0
        self._inputs = np.concatenate([ports, nodes + ports, first[5] + self._border])
        self._outputs = np.concatenate([ports, nodes + ports, np.maximum(self._reference[self._border], 0)])
        self._origin = np.concatenate([np.zeros(len(ports)), self._rest[self._outputs[len(ports) :]]])

    def _set_out(self) -> None:
        """A group begins at its limits if the start has it there, or has it beyond them."""
        start, units, targets, group = self._begun_at, self.grid.generators, self._targets, self._group
        self._x = np.zeros(self._first[-1])
        # The first two are -1 at the lower limit and 1 at the upper.
        self._p_limit, self._q_limit, self._returns = np.zeros((3, len(units)), dtype=np.int64)
        if start is None:
            self._part(0)[:] = self._network.flat_angles()
            self._part(1)[:] = self._network.flat_magnitudes() if self._reactive else 1.0
            return
        self._part(0)[:], self._part(1)[:] = start["va"], np.where(start["vm"] > 0, start["vm"], 1.0)
        columns = (start["qg"], self._ranges, *reactive_limits(units, units.p_set))
        total, ranges, low, high = (
            sums_by(group[group >= 0], own[group >= 0], len(targets.bus)) for own in columns
        )
        self._part(4)[:], above = total / ranges, self._part(1)[targets.bus] - targets.value
        # One that is at a limit and at its set point at once may go either way, and so begins free.
        most = (total > high + AT_A_LIMIT) | ((total > high - AT_A_LIMIT) & (above < -AT_A_LIMIT))
        least = (total < low - AT_A_LIMIT) | ((total < low + AT_A_LIMIT) & (above > AT_A_LIMIT))
        self._q_limit = np.append(most.astype(np.int64) - least, 0)[group]

    def _part(self, k: int) -> Floats:
        return self._x[self._first[k] : self._first[k + 1]]

    def _at_nodes(self, nodes: Ints, power: Complexes) -> Complexes:
        return sums_by(nodes, power.real, self._nodes) + 1j * sums_by(nodes, power.imag, self._nodes)

    def _flows(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return the power that enters each end, and then for each −j times its slope in that end's angle."""
        va, vm, start, end = self._part(0), self._part(1), self._start, self._end
        if self._reactive:
            product = vm[start] * vm[end] * np.exp(1j * (va[start] - va[end]))
            mutual = self._y[1] * product, self._y[2] * np.conj(product)
            near, away = self._y[0] * vm[start] ** 2 + mutual[0], self._y[3] * vm[end] ** 2 + mutual[1]
        else:
            near = self._susceptance * (va[start] - va[end] - self._shift) + 0j
            away, mutual = -near, (-1j * self._susceptance,) * 2
        near[self._breakers] += (through := self._part(2) + 1j * self._part(3))
        away[self._breakers] -= through
        return near, away, *mutual

    def _wanted(self) -> tuple[Floats, Floats]:
        """Return what the units would give if they had no limits."""
        units, shared = self.grid.generators, self._ranges * np.append(self._part(4), 0)[self._group]
        pg = units.p_set + self._shares * self._part(5)[self._section[self._at]]
        return pg, np.where(self._group >= 0, shared, units.q_set)

    def _outputs_of_units(self) -> tuple[Floats, Floats]:
        units, (pg, qg) = self.grid.generators, self._wanted()
        pg = np.choose(self._p_limit + 1, [units.pmin, pg, units.pmax]) * self._running
        low, high = reactive_limits(units, pg)
        qg = np.where(self._group >= 0, np.choose(self._q_limit + 1, [low, qg, high]), np.clip(qg, low, high))
        return pg, qg * self._running * self._reactive

    def _equations(self) -> tuple[Floats, list[Entries]]:
        """Return the residuals with no input, and the Jacobian's entries."""
        nodes, first, start, end, at = self._nodes, self._first, self._start, self._end, self._at
        va, vm, ports, own = self._part(0), self._part(1), self._ports, np.arange(self._nodes)
        (near, away, at_from, at_to), (pg, qg) = self._flows(), self._outputs_of_units()
        drawn = np.concatenate([near, away, PORT * (va + 1j * (vm - 1))[ports], -pg - 1j * qg])
        lack = (
            self._demand
            + self._shunt * vm**2
            + self._at_nodes(np.concatenate([start, end, ports, at]), drawn)
        )
        slopes = [(own, nodes + own, 2 * self._shunt * vm)]
        for here, there, y, mutual in ((start, end, self._y[0], at_from), (end, start, self._y[3], at_to)):
            slopes += [(here, here, 1j * mutual), (here, there, -1j * mutual)]
            if self._reactive:
                slopes += [(here, nodes + here, 2 * y * vm[here] + mutual / vm[here])]
                slopes += [(here, nodes + there, mutual / vm[there])]
        rows, columns, values = (np.concatenate(parts) for parts in zip(*slopes, strict=True))
        waves, free = (
            self._inputs[: 2 * len(ports)],
            np.flatnonzero((self._group >= 0) & (self._q_limit == 0)),
        )
        entries = [
            (rows, columns, values.real),
            (nodes + rows, columns, values.imag),
            (waves, waves, np.full(len(waves), PORT)),
            (at, first[5] + self._section[at], -self._shares * (self._p_limit == 0)),
            (nodes + at[free], first[4] + self._group[free], -self._ranges[free]),
        ]

        # Across a breaker the angle and the voltage fall by its impedance times its powers.
        breakers, residuals = self._breakers, [lack.real, lack.imag]
        here, there, tap, ones = start[breakers], end[breakers], self._tap[breakers], np.ones(len(breakers))
        for k, level, ratio, offset in ((0, va, ones, self._shift[breakers]), (1, vm, 1 / tap, 0.0)):
            place, near_end, far_end = (
                first[2 + k] + np.arange(len(breakers)),
                first[k] + here,
                first[k] + there,
            )
            residuals.append(ratio * level[here] - level[there] - offset - self._drop * self._part(2 + k))
            entries += [(near_end, place, ones), (far_end, place, -ones), (place, place, -self._drop)]
            entries += [(place, near_end, ratio), (place, far_end, -ones)]

        # A group holds its voltage while one of its units can. Otherwise its unknown stays where it is.
        targets, groups = self._targets, np.arange(first[4], first[5])
        holding = np.bincount(self._group[free], minlength=len(groups)) > 0
        residuals.append((vm[targets.bus] - targets.value) * holding)
        entries += [(groups, np.where(holding, nodes + targets.bus, groups), np.ones(len(groups)))]

        # An island of the region's own holds its reference angle. A section at the border is told its ratio.
        sections = np.arange(first[5], first[6])
        unknown = sections.copy()
        unknown[self._inner] = self._reference[self._inner]
        residuals.append(self._x[unknown] - self._rest[unknown])
        return np.concatenate(residuals), [*entries, (sections, unknown, np.ones(self._count))]

    def _meet_limits(self) -> None:
        units, (pg, qg), targets = self.grid.generators, self._wanted(), self._targets
        self._p_limit = _passed(pg, units.pmin, units.pmax) * (self._shares > 0)
        regulating = self._group >= 0
        found = _passed(qg, *reactive_limits(units, self._outputs_of_units()[0])) * regulating
        # A group with no unit left returns from its limits once its voltage is past the set point.
        holding = np.isin(self._group, self._group[regulating & (self._q_limit == 0)])
        above = np.append(self._part(1)[targets.bus] - targets.value, 0)[self._group]
        returning = np.where(holding, found != self._q_limit, self._q_limit * above > SLACK)
        returning &= (self._q_limit != 0) & (self._returns < MOST_RETURNS)
        self._returns += returning
        self._q_limit = np.where(self._q_limit == 0, found, self._q_limit * ~returning)


def _passed(value: Floats, low: Floats, high: Floats) -> Ints:
    passed: Ints = (value > high + SLACK).astype(np.int64) - (value < low - SLACK)
    return passed


def _strongest(group: Ints, weight: Floats) -> Ints:
    """Return the position of the greatest weight in each group that has any."""
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
    return order[np.unique(group[order], return_index=True)[1]]
