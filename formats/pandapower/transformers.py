"""This module reads transformers of two and three windings, with their taps where they stand."""

import cmath
from collections import defaultdict
from dataclasses import dataclass, replace
from math import asin, copysign, degrees, nan, radians, sqrt

from tieline.formats.elements import Element
from tieline.formats.equipment import UNLIMITED_END, Equipment, Node, PiBranch
from tieline.formats.pandapower.branches import permitted_loading
from tieline.formats.pandapower.buses import Added, PandapowerBuses
from tieline.formats.pandapower.elements import Tables
from tieline.formats.text import quoted

_SIDES = ("hv", "mv", "lv")
_LEAKAGES = ("resistance", "reactance")
_TAP_ENDS = ("tap_min", "tap_max")
_MOST_POSITIONS = 1000  # a changer with more is as good as continuous


@dataclass(frozen=True)
class _Windings:
    """This is a pair of windings.

    Impedance and admittance are per unit of its own rating, at its end's voltage.
    """

    mva: float
    start_kv: float
    end_kv: float
    shift: float
    impedance: complex
    magnetising: complex

    def tapped(self, at_start: bool, factor: complex) -> "_Windings":
        """Return the windings with one's voltage multiplied by the factor."""
        turn = degrees(cmath.phase(factor))
        if at_start:
            return replace(self, start_kv=self.start_kv * abs(factor), shift=self.shift + turn)
        return replace(self, end_kv=self.end_kv * abs(factor), shift=self.shift - turn)


class Transformers:
    def __init__(self, tables: Tables, buses: PandapowerBuses, equipment: Equipment) -> None:
        self._tables, self._buses, self._equipment = tables, buses, equipment
        self._steps = {
            (row.number("id_characteristic", nan), row.number("step", nan)): row
            for row in tables["trafo_characteristic_table"]
        }

    def add(self) -> None:
        for trafo in self._tables["trafo"]:
            self._add_two_windings(trafo)
        stars = [self._three_windings(trafo) for trafo in self._tables["trafo3w"] if trafo.on]
        self._equipment.branches += [star[side] for side in _SIDES for star in stars if side in star]

    def _add_two_windings(self, trafo: Element) -> None:
        start, end = self._buses.terminal(trafo, "hv_bus"), self._buses.terminal(trafo, "lv_bus")
        if not (start and end):
            return
        mva, step = trafo.positive("sn_mva"), self._tabulated_step(trafo)
        rated = _Windings(
            mva=mva * trafo.positive("parallel", 1.0),
            start_kv=trafo.positive("vn_hv_kv"),
            end_kv=trafo.positive("vn_lv_kv"),
            shift=trafo.number("shift_degree", 0.0),
            impedance=_short_circuit(trafo, step, ""),
            magnetising=_magnetising(trafo, mva),
        )
        windings = rated
        for tap, row in (("tap", step), ("tap2", None)):
            side, factor = self._tap(trafo, tap, row, ("hv", "lv"))
            windings = windings.tapped(side == "hv", factor)
        link = self._link(trafo, trafo.name, start, end, windings)
        side, factors, link.first_position = self._other_steps(trafo, ("hv", "lv"))
        _give_range(link, factors, side == "hv")
        # pandapower's loading is each winding's current over its rated current.
        link.rate_mva = permitted_loading(trafo) * mva
        link.current = start.kv / rated.start_kv, end.kv / rated.end_kv
        self._equipment.branches += [link] if trafo.sound else []

    def _three_windings(self, trafo: Element) -> dict[str, PiBranch]:
        """Return a star, whose point is at the high voltage."""
        ends = {side: self._buses.terminal(trafo, f"{side}_bus") for side in _SIDES}
        if not (beside := next(filter(None, ends.values()), None)):
            return {}
        mva = {side: trafo.positive(f"sn_{side}_mva") for side in _SIDES}
        kv = {side: trafo.positive(f"vn_{side}_kv") for side in _SIDES}
        star = self._buses.add(f"{trafo.name}, star point", beside, Added.STAR)
        star.kv = ends["hv"].kv if ends["hv"] else kv["hv"]
        step = self._tabulated_step(trafo)
        # vk_hv is measured between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
        between = {
            side: _short_circuit(trafo, step, f"_{side}") / min(mva[side], mva[other])
            for side, other in zip(_SIDES, ("mv", "lv", "hv"), strict=True)
        }
        tap_side, factor = self._tap(trafo, "tap", step, _SIDES)
        loss_side = trafo.text("loss_side", self._tables.settings.text("trafo3w_losses", "hv")).lower()
        if loss_side == "star":
            star.shunt = _magnetising(trafo, mva["hv"]).conjugate() * mva["hv"] * (star.kv / kv["hv"]) ** 2
        links = {}
        for side, opposite in zip(_SIDES, ("mv", "lv", "hv"), strict=True):
            if not (terminal := ends[side]):
                continue
            high = side == "hv"
            windings = _Windings(
                mva=mva[side],
                start_kv=kv["hv"],
                end_kv=kv[side],
                shift=0.0 if high else trafo.number(f"shift_{side}_degree", 0.0),
                impedance=(sum(between.values()) / 2 - between[opposite]) * mva[side],
                magnetising=_magnetising(trafo, mva[side]) if side == loss_side else 0j,
            )
            if side == tap_side:
                at_star = trafo.flag("tap_at_star_point")
                windings = windings.tapped(high != at_star, 1 / factor if at_star else factor)
            start, end = (terminal, star) if high else (star, terminal)
            link = links[side] = self._link(trafo, f"{trafo.name}, {side}", start, end, windings)
            if side == tap_side:
                _, factors, link.first_position = self._other_steps(trafo, _SIDES)
                _give_range(link, factors, high)
            share = terminal.kv / kv[side]
            link.rate_mva = permitted_loading(trafo) * mva[side]
            link.current = (share, UNLIMITED_END) if high else (UNLIMITED_END, share)
        return links

    def _link(self, trafo: Element, name: str, start: Node, end: Node, windings: _Windings) -> PiBranch:
        to_grid_base = (windings.end_kv / end.kv) ** 2 * self._equipment.base_mva / windings.mva
        z, y = windings.impedance * to_grid_base, windings.magnetising / to_grid_base
        shunts = y / 2, y / 2
        if self._tables.settings.text("trafo_model", "t") == "t" and z and y:
            # The magnetising branch stands between the two leakages. This is that T's equivalent π.
            r_share, x_share = (trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in _LEAKAGES)
            near = complex(z.real * r_share, z.imag * x_share)
            far = z - near
            z += near * far * y
            shunts = far * y / z, near * y / z
        ratio = windings.start_kv / windings.end_kv * end.kv / start.kv
        return PiBranch(name, start, end, z, shunts, ratio, windings.shift, on=trafo.on)

    def _tabulated_step(self, trafo: Element) -> Element | None:
        if trafo.flag("tap_dependent_impedance"):
            self._equipment.note("these keep their rated impedance, whatever their tap's spline says", trafo)
        if not trafo.flag("tap_dependency_table"):
            return None
        key = trafo.number("id_characteristic_table"), trafo.number("tap_pos")
        if key not in self._steps and trafo.sound:
            trafo.fault(
                f"is at step {key[1]:g}, which trafo_characteristic_table lacks for the id {key[0]:g}"
            )
        return self._steps.get(key)

    def _other_steps(self, trafo: Element, sides: tuple[str, ...]) -> tuple[str, list[complex], int | None]:
        """Return the changer's side, its factors over the present one, and the position of the first.

        Unless every position from `tap_min` to `tap_max` has a factor, there are only those two, and None.
        """
        side, ends = self._factors(trafo, sides, [trafo.with_cell("tap_pos", end) for end in _TAP_ENDS])
        low, high = sorted(trafo.with_cell(end, end).number(end, nan) for end in _TAP_ENDS)
        if not (ends and low.is_integer() and high.is_integer() and 0 < high - low < _MOST_POSITIONS):
            return side, ends, None
        cells = (trafo.cells | {"tap_pos": float(at)} for at in range(int(low), int(high) + 1))
        every = self._factors(trafo, sides, [Element(trafo.table, trafo.index, own, []) for own in cells])[1]
        return (side, every, int(low)) if every else (side, ends, None)

    def _factors(
        self, trafo: Element, sides: tuple[str, ...], moved: list[Element]
    ) -> tuple[str, list[complex]]:
        """Return the changer's side, and the factor of each moved transformer over that of `trafo`."""
        found, tabulated = [], trafo.flag("tap_dependency_table")
        for at in (trafo.with_cell("tap_pos", "tap_pos"), *moved):
            key = at.number("id_characteristic_table", nan), at.number("tap_pos")
            row = self._steps.get(key) if tabulated else None
            side, factor = self._tap(at, "tap", row, sides, in_use=False)
            if not at.sound or (tabulated and not row):
                return side, []
            found.append(factor)
        return side, [factor / found[0] for factor in found[1:]]

    def _tap(
        self, trafo: Element, tap: str, row: Element | None, sides: tuple[str, ...], in_use: bool = True
    ) -> tuple[str, complex]:
        """Return the side of a tap changer, and the factor on that winding's voltage."""
        side, kind = trafo.text(f"{tap}_side"), trafo.text(f"{tap}_changer_type")
        if not self._tables.has_column(trafo.table, f"{tap}_changer_type"):  # before pandapower 3
            kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter") else "Ratio"
        steps = trafo.number(f"{tap}_pos", nan) - trafo.number(f"{tap}_neutral", nan)
        share, angle = trafo.number(f"{tap}_step_percent", 0.0) / 100, trafo.number(f"{tap}_step_degree", 0.0)
        if row:
            factor = cmath.rect(row.positive("voltage_ratio", 1.0), radians(row.number("angle_deg", 0.0)))
        elif not (abs(steps) > 0 and (share or angle)):
            return side, 1
        elif kind in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(steps * share, radians(angle))
        elif kind == "Ideal":
            if (share and angle) or abs(steps * share) > 2:
                trafo.fault(
                    f"is an ideal phase shifter, so it needs {tap}_step_degree or a {tap}_step_percent"
                )
                return side, 1
            factor = cmath.rect(1, radians(steps * angle) + 2 * asin(steps * share / 2))
        elif kind not in ("", "Tabular"):
            trafo.fault(f"has the {tap}_changer_type {quoted(kind)}, which is not known")
            return side, 1
        else:
            side, factor = "", 1
        if abs(factor) < 1e-6:
            trafo.fault(f"has a {tap}_pos that leaves its winding no turns")
            return side, 1
        if side not in sides and in_use:
            remark = "as in pandapower, a tap with no side or no changer type does nothing"
            self._equipment.note(remark, trafo)
        return side, factor if side in sides else 1


def _give_range(link: PiBranch, factors: list[complex], at_start: bool) -> None:
    """The factors are on the voltage of one winding. A changer that turns it is a phase shifter."""
    factors = [factor if at_start else 1 / factor for factor in factors]
    if any(abs(cmath.phase(factor)) > 1e-9 for factor in factors):
        link.shift_offsets = [degrees(cmath.phase(factor)) for factor in factors]
        link.steps_differ = any(abs(abs(factor) - 1) > 1e-9 for factor in factors)
    else:
        link.steps_differ = not at_start  # The impedance is given at the end's voltage.
        link.tap_factors = [abs(factor) for factor in factors]


def _short_circuit(trafo: Element, step: Element | None, side: str) -> complex:
    size, real = (
        (step if step and column in step.cells else trafo).number(column) / 100
        for column in (f"vk{side}_percent", f"vkr{side}_percent")
    )
    if abs(real) > abs(size):
        trafo.fault(f"has vkr{side}_percent above vk{side}_percent")
        return nan
    return complex(real, copysign(sqrt(size**2 - real**2), size))


def _magnetising(trafo: Element, mva: float) -> complex:
    conductance, size = trafo.number("pfe_kw", 0.0) / 1000 / mva, trafo.number("i0_percent", 0.0) / 100
    return complex(conductance, -sqrt(max(size**2 - conductance**2, 0.0)))


def remove_vector_groups(equipment: Equipment) -> None:
    """A turn of 150° puts the solution out of a flat start's reach. If the turns cancel round every loop,
    they change no flow, and can be taken out of the branches and the angles alike."""
    turns = {link: 30 * round(link.shift / 30) for link in equipment.branches if link.on}
    if not any(turns.values()):
        return
    neighbours = defaultdict(list)
    for link, turn in turns.items():
        neighbours[link.start].append((link.end, turn))
        neighbours[link.end].append((link.start, -turn))
    lag: dict[Node, int] = {}
    for root in sorted(equipment.nodes, key=lambda node: node.angle is None):
        pending = [(root, 0)]
        while pending:
            node, value = pending.pop()
            if node not in lag:
                lag[node] = value
                pending += [(other, value + turn) for other, turn in neighbours[node]]
    if any((lag[link.end] - lag[link.start] - turn) % 360 for link, turn in turns.items()):
        return
    for link in equipment.branches:
        link.shift -= lag[link.end] - lag[link.start]
        link.shift -= 360 * round(link.shift / 360)
    equipment.note("angles leave out the transformers' turns by multiples of 30°, which change no flow")
