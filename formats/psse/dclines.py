"""This module reads DC lines, with line-commutated or voltage source converters, at their schedules."""

from dataclasses import dataclass
from math import acos, copysign, cos, inf, pi, radians, sin, sqrt, tan

from tieline.formats.equipment import Equipment, HvdcLine, Node
from tieline.formats.psse.buses import RawBuses
from tieline.formats.psse.injections import UNLIMITED
from tieline.formats.psse.records import RawModel, RawRecord

BRIDGE = 3 * sqrt(2) / pi  # a bridge's DC voltage with no delay and no load, over its AC voltage
USUAL_DRAW = 0.5
_CAVEAT = "the marginal losses and the reactive limits of these stay as at their schedule"
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_UNKNOWN_KV = 1e9  # at which no current flows


@dataclass(frozen=True)
class Bridges:
    """These are the bridges at one end of a line, in the steady state."""

    drawn: complex  # from the AC bus, in MW and MVAr
    tap_per_voltage: float  # the tap that gives this state, over the bus's voltage in p.u., or 0 if unknown


@dataclass(frozen=True)
class DcOrigin:
    record: RawRecord
    sides: str  # the suffixes of the fields of the sending and the receiving end
    bridges: tuple[Bridges, ...] = ()  # of a line-commutated one
    ordered: str = ""  # the suffix of the voltage source converter that sets the power


class RawDcLines:
    def __init__(self, model: RawModel, buses: RawBuses, equipment: Equipment) -> None:
        self._model, self._buses, self._equipment = model, buses, equipment
        self.origins: dict[HvdcLine, DcOrigin] = {}

    def add(self) -> None:
        for group, add in (("twotermdc", self._add_line_commutated), ("vscdc", self._add_voltage_source)):
            for line in (line for line in self._model.groups[group] if line.on):
                with line.arithmetic():
                    add(line)

    def _add_line_commutated(self, line: RawRecord) -> None:
        """VSCHD is the inverter's DC voltage plus RCOMP times the current. Currents are in kA here."""
        start, end = (self._buses.at(line, "D", line.text("name"), f"ip{side}") for side in "ri")
        if not (start and end):
            return
        r, compounding = line.number("rdc", 0.0), line.number("rcomp", 0.0)
        order, held = line.number("setvl", 0.0), line.positive("vschd")
        if line.whole("mdc", 0, (0, 1, 2)) == 2:
            current = abs(order) / 1000
        else:  # A negative order is the power at the inverter.
            current = _current_for(abs(order), held, r * (order > 0) - compounding)
        at_inverter = held - compounding * current
        near = _bridges(line, "r", start, at_inverter + r * current, current)
        far = _bridges(line, "i", end, at_inverter, current)
        if not (near.tap_per_voltage and far.tap_per_voltage):
            remark = (
                f"these lack their converters' NB or EBAS, and are taken to draw {USUAL_DRAW} MVAr per MW"
            )
            self._equipment.note(remark, line)
        q_limits = (-near.drawn.imag,) * 2, (-far.drawn.imag,) * 2
        link = self._keep(
            f"TwoTerminalDc-{line.text('name')}", start, end, near.drawn.real, -far.drawn.real, q_limits, line
        )
        _follow_losses(link, 2 * r * current / held)
        self.origins[link] = DcOrigin(line, "ri", (near, far))

    def _add_voltage_source(self, line: RawRecord) -> None:
        """One converter holds the DC voltage.

        The other feeds DCSET into its bus, or draws it if it is negative.
        """
        kinds = [line.whole(f"type{side}", None, (0, 1, 2)) for side in "12"]
        if 0 in kinds:
            self._equipment.note("VSC lines with a converter out of service are left out", line)
            return
        if _HOLDS_POWER not in kinds:
            line.fault("needs a converter of TYPE 2, which sets the power")
            return
        holding, ordered = "12" if kinds[0] == _HOLDS_VOLTAGE else "21"
        r, held, fed = (
            line.number("rdc", 0.0),
            line.positive(f"dcset{holding}") if _HOLDS_VOLTAGE in kinds else _UNKNOWN_KV,
            line.number(f"dcset{ordered}", 0.0),
        )
        if _HOLDS_VOLTAGE not in kinds:
            remark = (
                "these have no DC voltage, so their first converter sets the power, and the line is lossless"
            )
            self._equipment.note(remark, line)
        current = 0.0  # towards the ordered end
        for _ in range(50):
            current = _current_for(fed + _converter_loss(line, ordered, current), held, -r)
        power = {ordered: fed, holding: -held * current - _converter_loss(line, holding, current)}
        sides = holding + ordered if fed >= 0 else ordered + holding
        start, end = (self._buses.at(line, "V", line.text("name"), f"ibus{side}") for side in sides)
        if start and end:
            q_limits = (
                _reactive(line, sides[0], power[sides[0]], start),
                _reactive(line, sides[1], power[sides[1]], end),
            )
            name = f"VscDcTransmissionLine-{line.text('name')}"
            link = self._keep(name, start, end, -power[sides[0]], power[sides[1]], q_limits, line)
            if any(line.whole(f"mode{side}", 1, (1, 2)) == 1 for side in sides):
                self._equipment.note_regulating_link(link.name)
            ratings = [line.number(f"smax{side}", 0.0) or inf for side in sides]
            link.capacity_mw = max(link.capacity_mw, min(ratings) if min(ratings) < inf else 0.0)
            per_current = 2 * r * abs(current) + sum(line.number(f"bloss{side}", 0.0) for side in sides)
            _follow_losses(link, per_current / held)
            link.reversed = sides == "21"
            self.origins[link] = DcOrigin(line, sides, ordered=ordered)

    def _keep(
        self,
        name: str,
        start: Node,
        end: Node,
        sent: float,
        arriving: float,
        q_limits: tuple[tuple[float, float], tuple[float, float]],
        line: RawRecord,
    ) -> HvdcLine:
        name = self._equipment.unique("DC line", name, line)
        link = HvdcLine(name, start, end, (sent, sent), q_limits, sent - arriving, 0.0, schedule_mw=sent)
        link.capacity_mw, link.caveat, link.title = sent, _CAVEAT, line.text("name")
        self._equipment.dclines.append(link)
        self._equipment.note_held("HVDC links", name, "scheduled power")
        return link


def _follow_losses(link: HvdcLine, marginal: float) -> None:
    """Have the losses follow a control's move along their tangent. At the schedule they stay the same."""
    link.loss_share = marginal / (1 + marginal)
    link.loss_mw -= link.loss_share * link.schedule_mw


def _current_for(power: float, voltage: float, resistance: float) -> float:
    """Solve (voltage + resistance·current)·current = power, for the root that is nearest to zero."""
    return 2 * power / (voltage + sqrt(voltage**2 + 4 * resistance * power))


def _bridges(line: RawRecord, side: str, bus: Node, voltage: float, current: float) -> Bridges:
    """The angle is the one that the saved voltage and tap need.

    If that breaks its limits, the tap would move.
    """
    sign = 1 if side == "r" else -1
    if not (line.number(f"nb{side}", 0.0) and line.number(f"ebas{side}", 0.0)):
        return Bridges(complex(sign, USUAL_DRAW) * voltage * current, 0.0)
    count = line.positive(f"nb{side}")
    r, x = line.number(f"rc{side}", 0.0), line.number(f"xc{side}", 0.0)
    if line.number(f"xcap{side}", 0.0) or line.whole(f"ic{side}", 0) not in (0, bus.number):
        line.fault("has a commutating capacitor or a remote measuring bus, which are not modelled")
    per_tap = line.positive(f"ebas{side}") * line.positive(f"tr{side}", 1.0)
    needed = (
        voltage / count + 3 * x * current / pi + 2 * sign * r * current
    )  # BRIDGE · AC voltage · cos(angle)
    saved = abs(bus.voltage or 1.0) * per_tap / line.positive(f"tap{side}", 1.0)
    least, most = (
        radians(line.number(f"{limit}{side}", usual)) for limit, usual in (("anmn", 0.0), ("anmx", 90.0))
    )
    angle = max(least, min(acos(min(needed / BRIDGE / saved, 1.0)), most))
    alternating = needed / BRIDGE / cos(angle)
    overlap = acos(cos(angle) - sqrt(2) * x * current / alternating) - angle
    end, active = angle + overlap, sign * voltage * current + 2 * count * r * current**2
    ratio = (
        (2 * overlap + sin(2 * angle) - sin(2 * end)) / (cos(2 * angle) - cos(2 * end))
        if overlap > 1e-7
        else tan(angle)
    )
    return Bridges(complex(active, abs(active) * ratio), per_tap / alternating)


def _converter_loss(line: RawRecord, side: str, current: float) -> float:
    """ALOSS and MINLOSS are in kW, and BLOSS in kW per ampere."""
    fixed, per_current, least = (line.number(f"{part}{side}", 0.0) for part in ("aloss", "bloss", "minloss"))
    return max(fixed / 1000 + per_current * abs(current), least / 1000)


def _reactive(line: RawRecord, side: str, fed: float, bus: Node) -> tuple[float, float]:
    """Return the limits on what a converter gives: within its rating, or at its power factor in MODE 2."""
    if line.whole(f"mode{side}", 1, (1, 2)) == 2:
        factor = line.number(f"acset{side}", 1.0)
        held = copysign(fed * tan(acos(abs(factor))), factor * fed) if factor else 0.0
        return held, held
    by_current = sqrt(3) * bus.vmin * bus.kv * line.number(f"imax{side}", 0.0) / 1000
    room = sqrt(max(min(line.number(f"smax{side}", 0.0) or inf, by_current or inf) ** 2 - fed**2, 0.0))
    low, high = line.number(f"minq{side}", -UNLIMITED), line.number(f"maxq{side}", UNLIMITED)
    if low > high:
        line.fault(f"has MINQ {low:g} above MAXQ {high:g}")
    return min(max(low, -room), high), max(min(high, room), low)
