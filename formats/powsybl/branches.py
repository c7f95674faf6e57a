"""This module reads lines, transformers and boundary lines, with their taps and limits."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from tieline.formats.equipment import Equipment, Node, PiBranch, Unit
from tieline.formats.powsybl.buses import PowsyblBuses, title_of
from tieline.formats.powsybl.library import Network, Row, rows
from tieline.formats.powsybl.limits import BOUNDARY_SIDE, SIDES, PowsyblLimits
from tieline.formats.powsybl.state import SavedBranches, phasor


@dataclass(frozen=True)
class TieHalf:
    """This is an operator's half of a tie. It ends at a bus of its own, where its schedule is injected."""

    end: Node
    schedule: Unit
    key: str
    tie: str  # empty unless the model holds the other half too


def boundary_name(line: str) -> str:
    return f"{line.strip()} boundary"


def winding_name(transformer: str, side: str) -> str:
    return f"{transformer.strip()} winding {side}"


def tap_changers(network: Network, kind: str) -> dict[str, tuple[Row, dict[int, Row]]]:
    """Return each `ratio` or `phase` changer, with its steps by their positions, by its branch's name."""
    steps: dict[tuple[str, str], dict[int, Row]] = defaultdict(dict)
    for step in rows(network, f"{kind}_tap_changer_steps"):
        steps[step.Index[0], step.side][step.Index[1]] = step
    return {
        winding_name(own.Index, SIDES[own.side]) if own.side else own.Index.strip(): (
            own,
            dict(sorted(steps[own.Index, own.side].items())),
        )
        for own in rows(network, f"{kind}_tap_changers")
    }


class PowsyblBranches:
    def __init__(
        self, network: Network, buses: PowsyblBuses, limits: PowsyblLimits, equipment: Equipment
    ) -> None:
        self._network, self._buses, self._limits, self._equipment = network, buses, limits, equipment
        self.saved = SavedBranches(equipment)
        self._switched: Collection[str] = ()

    def add(self, switched: Collection[str] = ()) -> list[TieHalf]:
        """Of those that may be `switched`, one that is open at a bus is off, so that it can be closed."""
        self._switched = switched
        for line in rows(self._network, "lines"):
            shunts = complex(line.g1, line.b1), complex(line.g2, line.b2)
            self._add_between_buses(line, complex(line.r, line.x), shunts)
        first = len(self._equipment.branches)
        for trafo in rows(self._network, "2_windings_transformers"):
            ohms, siemens = _at_present_tap(trafo, "")
            self._add_between_buses(trafo, ohms, (siemens, 0j), trafo.rho, trafo.alpha)
        for trafo in rows(self._network, "3_windings_transformers"):
            self._add_star(trafo)
        self.saved.transformers.update(self._equipment.branches[first:])
        self._add_ranges()
        generation = {unit.Index: unit for unit in rows(self._network, "boundary_lines_generation")}
        # A half that is open still meets its partner, whose schedule would otherwise flow into it.
        lines = [
            own
            for own in rows(self._network, "boundary_lines")
            if own.bus_id or own.pairing_key or own.paired
        ]
        lines.sort(key=lambda line: not (line.bus_id or line.paired))
        return [self._add_half(line, generation.get(line.Index)) for line in lines]

    def _add_ranges(self) -> None:
        """A ratio changer gives its branch a range of ratios, and a phase changer a range of shifts."""
        links = {link.name: link for link in self._equipment.branches}
        for kind in ("ratio", "phase"):
            for name, (changer, steps) in tap_changers(self._network, kind).items():
                self._equipment.note_held("taps and phase shifters", changer.Index.strip())
                if not ((link := links.get(name)) and (now := steps.get(changer.tap))):
                    continue
                others = ("r", "x", "g", "b") if kind == "ratio" else ("r", "x", "g", "b", "rho")
                link.steps_differ |= (
                    len({tuple(getattr(step, part) for part in others) for step in steps.values()}) > 1
                )
                if changer.solved_tap_position != changer.tap and changer.solved_tap_position in steps:
                    self.saved.move(link, now, steps[changer.solved_tap_position])
                if kind == "ratio":
                    link.first_position = int(changer.low_tap)
                    link.tap_factors = [now.rho / step.rho for step in steps.values()]
                else:
                    link.first_shift_position = int(changer.low_tap)
                    link.first_position = link.first_position if link.tap_factors else int(changer.low_tap)
                    link.shift_offsets = [now.alpha - step.alpha for step in steps.values()]

    def _add_between_buses(
        self,
        branch: Row,
        ohms: complex,
        siemens: tuple[complex, complex],
        rho: float = 1.0,
        alpha: float = 0.0,
    ) -> None:
        live = [self._buses.at(branch, side) for side in "12"]
        # Open at one end, it still draws its charging at the other.
        on = all(live) or (any(live) and any(siemens) and not self._closable(branch, "12"))
        first = len(self._equipment.nodes)
        start, end = (
            self._terminal(branch, side) if on else self._buses.beside(branch, side) for side in "12"
        )
        if start and end:
            link = self._link(branch.Index.strip(), start, end, ohms, siemens, rho, alpha)
            link.on, link.title = on, title_of(branch)
            self._limits.rate(link, (branch.Index, "1"), (branch.Index, "2"))
            if open_ends := self._equipment.nodes[first:]:
                self.saved.pieces.append(([link], open_ends))

    def _closable(self, branch: Row, sides: Collection[str]) -> bool:
        """Tell whether a branch that is open at a bus is taken to be off, and say so if it is."""
        if branch.Index.strip() not in self._switched:
            return False
        if not all(self._buses.beside(branch, side) for side in sides):
            return False
        remark = "these are open at one end and may be switched, so they draw no charging while they are open"
        if len(sides) > 1 or branch.b:
            self._equipment.note(remark, branch.Index.strip())
        return True

    def _add_star(self, trafo: Row) -> None:
        if not any(self._buses.at(trafo, side) for side in "123"):
            return
        first, title, links = len(self._equipment.nodes), title_of(trafo), []
        name, level = f"{trafo.Index.strip()} star point", trafo.voltage_level1_id
        star = self._buses.add(name, level, trafo.rated_u0, title and f"{title} star point")
        for side in "123":
            ohms, siemens = _at_present_tap(trafo, side)
            if self._buses.at(trafo, side) or siemens:
                rho, alpha = getattr(trafo, f"rho{side}"), getattr(trafo, f"alpha{side}")
                name, start = winding_name(trafo.Index, side), self._terminal(trafo, side)
                link = self._link(name, start, star, ohms, (siemens, 0j), rho, alpha)
                link.title = title and winding_name(title, side)
                self._limits.rate(link, (trafo.Index, side))
                links.append(link)
        self.saved.pieces.append((links, self._equipment.nodes[first:]))

    def _add_half(self, line: Row, generation: Row | None) -> TieHalf:
        title = title_of(line)
        end = self._buses.add(
            boundary_name(line.Index), line.voltage_level_id, title=title and boundary_name(title)
        )
        end.voltage = phasor(line.boundary_v_mag, line.boundary_v_angle, end)
        ohms, siemens = complex(line.r, line.x), complex(line.g, line.b)
        open_at = self._buses.beside(line) if not line.bus_id and self._closable(line, [""]) else None
        link = self._link(line.Index.strip(), open_at or self._terminal(line, ""), end, ohms, (siemens, 0j))
        link.title, link.on = title, open_at is None
        self._limits.rate(link, (line.Index, ""), (line.Index, BOUNDARY_SIDE))
        schedule = Unit.fixed(end.name, end, generated(generation) - complex(line.p0, line.q0))
        schedule.title = end.labels.get("title", "")
        schedule.saved = complex(line.boundary_p, line.boundary_q)
        if generation and generation.voltage_regulator_on and not line.paired:
            self._equipment.note(
                "generation at a boundary keeps its schedule, and holds no voltage", link.name
            )
        schedule.on = bool(line.bus_id)
        return TieHalf(end, schedule, line.pairing_key.strip(), line.tie_line_id)

    def _terminal(self, branch: Row, side: str) -> Node:
        name, level = (
            f"{branch.Index.strip()} open end {side}".strip(),
            getattr(branch, f"voltage_level{side}_id"),
        )
        return self._buses.at(branch, side) or self._buses.add(name, level)

    def _link(
        self,
        name: str,
        start: Node,
        end: Node,
        ohms: complex,
        siemens: tuple[complex, complex],
        rho: float = 1.0,
        alpha: float = 0.0,
    ) -> PiBranch:
        """The π section sees the start's voltage times ρ·e^(jα)."""
        base = end.kv**2 / self._equipment.base_mva
        shunts = siemens[0] * base, siemens[1] * base
        link = PiBranch(name, start, end, ohms / base, shunts, end.kv / (rho * start.kv), 0.0 - alpha)
        self._equipment.branches.append(link)
        return link


def generated(generation: Row | None) -> complex:
    """Return what is generated at a boundary. A set point that is NaN is not in use."""
    if generation is None:
        return 0j
    return complex(
        *(value if value == value else 0.0 for value in (generation.target_p, generation.target_q))
    )


def _at_present_tap(trafo: Row, side: str) -> tuple[complex, complex]:
    r, x, g, b = (getattr(trafo, f"{part}{side}_at_current_tap") for part in "rxgb")
    return complex(r, x), complex(g, b)
