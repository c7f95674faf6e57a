"""These parts of messages tell a region how the grid is switched in one state."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Switching:
    """It says what follows for one region from all the regions' outages."""

    ties_out: tuple[str, ...] = ()  # that the other side has off
    tie_ratings: dict[str, float] = field(default_factory=dict)
    idle: tuple[int, ...] = ()  # its sections whose island has nothing to do
    anchored: tuple[int, ...] = ()  # those that are to hold their island's reference angle


@dataclass(frozen=True)
class OutageState:
    step: int
    number: int  # by which all regions know it
    own: int | None  # among this region's outages, if it strikes this region
    switching: Switching | None  # None if it is the intact grid's
    links_out: tuple[str, ...] = ()
