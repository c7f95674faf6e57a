"""Making one time of a table's columns for it: `time`; `date, hour`; `Year, Month, Day, Period`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from tieline.formats.sheets.table import Origin
from tieline.formats.sheets.times import instant, instants, spelled
from tieline.formats.text import quoted

OFFSETS_HINT = "if the clocks went back, give each time its UTC offset, as in 2025-10-26 02:00+01:00"

_NAMES = {
    "stamp": "time timestamp time_stamp datetime date_time date snapshot snapshots step timestep time_step t",
    "hour": "hour hr hour_beginning hour_of_day",
    "hour_ending": "hour_ending hourending he",
    "period": "period interval settlement_period",
    "offset": "utc_offset offset timezone time_zone tz",
    "flag": "dst dst_flag dstflag is_dst fold repeated_hour repeated_hour_flag",
} | {name: name for name in ("year", "month", "day", "minute")}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_PERIODS_A_DAY = (48, 96, 144, 288, 1440)
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


def time_role(name: str) -> str | None:
    return _ROLES.get(name)


@dataclass(frozen=True)
class Habits:
    """What a table may leave open, and a run's tables settle together."""

    day_first: bool | None = None
    hours_from_one: bool = False


@dataclass(frozen=True)
class Times:
    """One entry for each stamp. A blank stamp has an empty label, and None for its instant."""

    labels: Sequence[str]
    instants: Sequence[Hashable]


@dataclass(frozen=True)
class Stamps:
    """The different contents of a table's time columns, in the order in which they first appear."""

    origin: Origin
    names: Sequence[str]
    roles: Sequence[str]
    cells: Sequence[tuple[str, ...]]
    lines: Sequence[int]

    @cached_property
    def _filled(self) -> list[int]:
        told = [k for k, role in enumerate(self.roles) if role not in ("offset", "flag")]
        return [n for n, cells in enumerate(self.cells) if any(cells[k] for k in told)]

    @property
    def hours(self) -> set[Hashable]:
        return {instant(cell) for cell in self._role("hour") or ()}

    def times(self, habits: Habits) -> Times:
        labels, moments = [""] * len(self.cells), list[Hashable]([None] * len(self.cells))
        if self._filled:
            for n, label, moment in zip(self._filled, *self._read(habits), strict=True):
                labels[n], moments[n] = label, moment
        first: dict[Hashable, int] = {}
        faults = []
        flags = [k for k, role in enumerate(self.roles) if role in ("offset", "flag")]
        for n in self._filled:
            if any(cell.casefold().rstrip(":") in _TOTALS for cell in self.cells[n]):
                faults.append((n, "looks like a row of totals, not a time; remove or rename it"))
            other = self.cells[first.setdefault(moments[n], n)]
            if not getattr(moments[n], "tzinfo", None) and any(other[k] != self.cells[n][k] for k in flags):
                faults.append((n, f"comes twice; {OFFSETS_HINT}"))
        self.origin.refuse((self.lines[n], f"{quoted(labels[n])} {cause}") for n, cause in faults)
        return Times(labels, moments)

    def _read(self, habits: Habits) -> tuple[list[str], Sequence[Hashable]]:
        places = sorted(range(len(self.roles)), key=lambda k: self.names[k] != "time")
        stamps = [self._column(k) for k in places if self.roles[k] in ("stamp", "day")]
        read = [(cells, instants(cells, habits.day_first)) for cells in stamps]
        told = [k for k, role in enumerate(self.roles) if role not in ("offset", "flag")]
        dated = [pair for pair in read if all(isinstance(moment, datetime) for moment in pair[1])]
        for cells, moments in dated:
            if len(told) == 1 or any(map(_time_of_day, moments)):
                return self._with_offsets(cells, moments)
        if days := (dated[0][1] if dated else self._days()):
            clocks = [moments for _, moments in read if all(isinstance(m, timedelta) for m in moments)]
            clock = clocks[0] if clocks else self._clock(habits)
            if clock or (not dated and len(told) == 3):
                clock = clock or [timedelta()] * len(days)
                moments = [day + time for day, time in zip(days, clock, strict=True)]  # type: ignore[operator]
                return self._with_offsets([spelled(moment) for moment in moments], moments)
        labels = [" ".join(filter(None, (self.cells[n][k] for k in told))) for n in self._filled]
        return labels, instants(labels, habits.day_first)

    def _days(self) -> Sequence[Hashable]:
        parts = [self._role(role) for role in ("year", "month", "day")]
        if not all(parts):
            return []
        dates = ["-".join(str(instant(cell)) for cell in cells) for cells in zip(*parts, strict=True)]
        days = [instant(date) for date in dates]
        self._require([isinstance(day, datetime) for day in days], dates, "is not a date")
        return days

    def _clock(self, habits: Habits) -> list[timedelta]:
        """The time of day at which each hour or period begins."""
        role = next((role for role in ("hour", "hour_ending", "period") if role in self.roles), None)
        if role is None:
            return []
        cells = self._role(role)
        moments = [instant(cell) for cell in cells]
        first = int(role != "hour" or habits.hours_from_one)
        if all(isinstance(moment, timedelta) for moment in moments):
            early = timedelta(hours=role == "hour_ending")
            return [moment - early for moment in moments if isinstance(moment, timedelta)]
        counts = [moment if isinstance(moment, int) else -1 for moment in moments]
        if role == "period" and min(counts) < 0 and max(counts) < 0:
            return []  # such as peak and off-peak
        first *= role != "period" or 0 not in counts
        a_day = max(counts) + 1 - first
        a_day = a_day if role == "period" and a_day in _PERIODS_A_DAY else 24
        last = a_day if role == "hour" else a_day - 1 + first
        cause = f"is no {role.replace('_', ' ')} from {first} to {last}; {OFFSETS_HINT}"
        self._require([first <= count <= last for count in counts], cells, cause)
        minutes = self._role("minute") or ["0"] * len(cells)
        self._require([instant(cell) in range(60) for cell in minutes], minutes, "is no minute")
        return [
            timedelta(days=1) / a_day * (count - first) + timedelta(minutes=int(str(instant(minute))))
            for count, minute in zip(counts, minutes, strict=True)
        ]

    def _with_offsets(
        self, labels: list[str], moments: Sequence[Hashable]
    ) -> tuple[list[str], Sequence[Hashable]]:
        if offsets := self._role("offset"):
            signed = [f"+{offset}" if offset[:1].isdigit() else offset for offset in offsets]
            whole = [
                instant(f"{spelled(moment)} {offset}") if isinstance(moment, datetime) else None
                for moment, offset in zip(moments, signed, strict=True)
            ]
            if all(isinstance(moment, datetime) for moment in whole):
                return [spelled(moment) for moment in whole if isinstance(moment, datetime)], whole
        return labels, moments

    def _column(self, place: int) -> list[str]:
        return [self.cells[n][place] for n in self._filled]

    def _role(self, role: str) -> list[str]:
        return self._column(self.roles.index(role)) if role in self.roles else []

    def _require(self, sound: Sequence[bool], cells: Sequence[str], cause: str) -> None:
        self.origin.refuse(
            (self.lines[n], f"{quoted(cell)} {cause}")
            for n, good, cell in zip(self._filled, sound, cells, strict=True)
            if not good
        )


def _time_of_day(moment: Hashable) -> bool:
    return isinstance(moment, datetime) and moment.time() != datetime.min.time()
