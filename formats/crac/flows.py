"""A CRAC's thresholds become limits on the current at the ends of our branches."""

from collections.abc import Callable, Iterator
from math import inf, isclose, isfinite, sqrt

from tieline.formats.crac.document import FlowCnec, Threshold
from tieline.formats.crac.elements import CracElements, CracFault, Side
from tieline.formats.equipment import UNLIMITED_END
from tieline.models.grid.remedies import Instant, MonitoredFlow
from tieline.models.grid.tables import Grid

_SIDE_ONE = (1, "left", "onLeftSide", "onRegulatedSide")
_OTHER_VOLTAGE = "as in OpenRAO, the grid's base voltages are used, and not the nominalV of"
_OTHER_RATING = "as in OpenRAO, the grid's current limits are used, and not the iMax of"


class CracFlows:
    def __init__(
        self, grid: Grid, elements: CracElements, in_amperes: bool, note: Callable[[str, str], None]
    ) -> None:
        """`in_amperes` says that flows are currents, as with `ac`, and not active powers."""
        self._grid, self._elements, self._in_amperes, self._note = grid, elements, in_amperes, note
        self._position = {row: at for at, row in enumerate(grid.branches.row.tolist())}

    def of(self, cnec: FlowCnec, instant: Instant, outage: str) -> Iterator[MonitoredFlow]:
        """Yield one for each side that has thresholds, with the tightest of them."""
        sides, limits = self._elements.sides(cnec.network_element_id), dict[int, tuple[float, float]]()
        if any(side.branch not in self._position for side in sides):
            self._note("these are on branches that are left out, and are not monitored", cnec.id)
            return
        for threshold in cnec.thresholds:
            if threshold.min is None and threshold.max is None:
                raise CracFault("a threshold needs a min or a max")
            number = self._side_of(threshold, sides)
            size = self._in_mva(cnec, threshold, sides[number], number)
            low, high = limits.get(number, (-inf, inf))
            limits[number] = (
                low if threshold.min is None else max(low, threshold.min * size + cnec.margin_mw),
                high if threshold.max is None else min(high, threshold.max * size - cnec.margin_mw),
            )
        for number, (low, high) in sorted(limits.items()):
            side = sides[number]
            low, high = (low, high) if side.forward else (-high, -low)
            yield MonitoredFlow(cnec.id, side.branch, 1 if side.end else 0, instant, outage, low, high)

    def _kv(self, side: Side) -> float:
        lines = self._grid.branches
        return float((lines.kv_to if side.end else lines.kv_from)[self._position[side.branch]])

    def _side_of(self, threshold: Threshold, sides: tuple[Side, Side]) -> int:
        first, second = map(self._kv, sides)
        if threshold.side == "onLowVoltageLevel":
            return int(first > second)
        if threshold.side == "onHighVoltageLevel":
            return int(first < second)
        return int(threshold.side not in _SIDE_ONE)

    def _in_mva(self, cnec: FlowCnec, threshold: Threshold, side: Side, number: int) -> float:
        """Return what one unit of a threshold carries at the base voltage."""
        kv, in_mw = self._kv(side), threshold.unit == "megawatt"
        if not kv > 0 and (self._in_amperes or not in_mw):
            raise CracFault("its branch has no base voltage, which turns power into amperes")
        converted = in_mw == self._in_amperes or (self._in_amperes and cnec.margin_mw != 0)
        if converted and (stated := _stated(cnec.nominal_v, number)) and not isclose(stated, kv):
            self._note(_OTHER_VOLTAGE, cnec.id)
        if in_mw:
            return 1.0
        per_ampere = sqrt(3) * kv / 1000
        if threshold.unit == "ampere":
            return per_ampere
        rated, stated = self._current_limit(side), _stated(cnec.i_max, number) * per_ampere
        if not (rated or stated):
            raise CracFault("a threshold in percent_imax needs a current limit, in the grid or as iMax")
        if rated and stated and not isclose(rated, stated, rel_tol=1e-6):
            self._note(_OTHER_RATING, cnec.id)
        return rated or stated

    def _current_limit(self, side: Side) -> float:
        """Return the permanent limit in MVA at the base voltage, or 0. The other end's may stand in."""
        lines, at = self._grid.branches, self._position[side.branch]
        shares = [float(lines.current_from[at]), float(lines.current_to[at])]
        known = [own for own in (shares[side.end], shares[1 - side.end]) if 0 < own != UNLIMITED_END]
        rating = float(lines.rate[at]) * self._grid.base_mva
        return rating * known[0] if known and isfinite(rating) else 0.0


def _stated(values: tuple[float | None, ...] | None, side: int) -> float:
    """Return a side's value, which may be given once for both, or 0 if it is missing."""
    value = values[min(side, len(values) - 1)] if values else None
    return value if value is not None and 0 < value < 1e12 else 0.0
