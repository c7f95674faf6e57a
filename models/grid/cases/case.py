"""A case has MATPOWER's tables in MATPOWER's units, with every row, as its source gave them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tieline.arrays import Floats, Ints, Texts
from tieline.errors import InputError

Cells = tuple[tuple[str | float | None, ...], ...]  # a cell array, by rows; None for a nested value
Field = Floats | str | Cells

# What MATPOWER's branch table has no column for, and how many columns each field has.
# branch_shunt: G and B at the from end, then at the to end, in p.u.
# branch_current: per end, 0 if RATE_A limits apparent power, and else the share of it that limits current.
BRANCH_FIELDS = {"branch_shunt": 4, "branch_current": 2}
# Likewise for generators. A width of None is any multiple of 3.
# gen_given: 1 if its output is part of the data, as a load is, so that no objective counts it.
# gen_capability: (side, slope, q at p = 0) in MW and MVAr, for each line that bounds q. The side is 1 for
# a line above q, −1 for one below, and 0 where the row is only filled up.
# gen_storage: for a unit that is a store, the MWh that it holds at first, at least and at most. Else zeros.
# gen_regulated: the bus whose voltage VG is the set point of, or 0 for the unit's own.
# gen_regulating: 1 if it holds that voltage, −1 if it holds none, and 0 if the type of its bus says which.
GEN_FIELDS = {
    "gen_given": 1,
    "gen_regulated": 1,
    "gen_regulating": 1,
    "gen_capability": None,
    "gen_storage": 3,
}


@dataclass(frozen=True)
class SourceModel:
    """These are the files of an operator's model, into which the solution goes back."""

    source: str
    files: Mapping[str, bytes] = field(repr=False)
    region: str = ""  # if it is one of several models in a case
    switched: frozenset[str] = frozenset()  # the names of what may be switched, which must stay a branch


@dataclass(frozen=True)
class Device:
    """The source of a case names a device whose setting could be a control, or gives it a range."""

    kind: str  # as in a controls file, whose units the numbers have
    element: int  # the row of a branch or a DC line, or the number of a bus
    low: float
    high: float
    name: str = ""  # if it is one of perhaps several at its element, as a shunt is
    given: float | None = None  # its own part of the element's setting, in that case
    caveat: str = ""  # what would change with its setting in truth, and does not in the model
    steps: tuple[float, ...] = ()  # the settings at its positions, in their order
    first_position: int = 1  # the number that the source gives the first of them

    @classmethod
    def with_steps(
        cls, kind: str, element: int, steps: Sequence[float], first: int | None, caveat: str
    ) -> "Device":
        """With no `first` position the steps only bound a range."""
        if first is None:
            return cls(kind, element, min(steps), max(steps), caveat=caveat)
        return cls(
            kind, element, min(steps), max(steps), caveat=caveat, steps=tuple(steps), first_position=first
        )


@dataclass(frozen=True)
class SavedBalance:
    """It says how well the state that a model was saved with balances in Tieline's equations."""

    worst_mva: float
    worst_bus: int
    buses: int  # that the state covers
    unbalanced: tuple[
        int, ...
    ]  # the buses whose mismatch the state's rounding does not explain, the worst first

    @property
    def suspect(self) -> bool:
        """A state that fails at a few buses alone was solved, and so the model may have been
        misread there.
        """
        return 0 < len(self.unbalanced) <= min(max(3, self.buses / 10), self.buses / 3)


@dataclass(frozen=True)
class Case:
    """The tables have version 2's input columns, no more and no fewer. An absent table has no rows."""

    source: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    dclinecost: Floats
    extras: Mapping[str, Field] = field(default_factory=dict)  # the other fields; `a.b` for a nested one
    lines: Mapping[str, Ints] = field(default_factory=dict)  # per table, each row's line in the file
    notes: tuple[str, ...] = ()  # warnings from the reading, given when the case becomes a grid
    series_notes: tuple[str, ...] = ()  # those that hold only for a series of steps
    schedule_notes: tuple[str, ...] = ()  # and those that hold only where set points are used
    models: tuple[SourceModel, ...] = ()
    partners_to_come: bool = False  # whether other operators' models will join its own at the boundary
    tie_lines: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # the names of each one's halves
    reversed_links: frozenset[str] = frozenset()  # the DC lines that start at the source's side 2
    unkept_switches: Mapping[str, str] = field(default_factory=dict)  # why each that was named is no branch
    devices: tuple[Device, ...] = ()
    balance: SavedBalance | None = None  # if its source holds a state

    def names(self, table: str, kind: str = "name") -> Texts:
        """Return each row's text in a field such as `gen_name` or `bus_country`, or else empty text."""
        names, cells = (
            np.full(len(getattr(self, table)), "", dtype=object),
            self.extras.get(f"{table}_{kind}"),
        )
        if isinstance(cells, tuple):
            firsts = cells[0] if len(cells) == 1 and len(names) > 1 else [row[0] for row in cells if row]
            if len(firsts) == len(names):
                names[:] = [name.strip() if isinstance(name, str) else "" for name in firsts]
        return names

    def rows(self, table: str) -> Ints:
        """Return each row's number in the undivided case, which a slice states in a field like `gen_row`."""
        rows = self.extras.get(table, ()) if table == "storage" else getattr(self, table)
        stated = self.extras.get(f"{table}_row", np.arange(len(rows)) + 1.0)
        numbers = stated.ravel() if isinstance(stated, np.ndarray) else np.zeros(1)
        whole = (numbers >= 1) & (numbers < 2**53) & (numbers == np.round(numbers))
        if not (whole.all() and len(numbers) == len(np.unique(numbers)) == len(rows)):
            raise InputError(
                f"{self.source}: {table}_row must give each of the {len(rows)} rows of {table} a number "
                "of its own, from 1; mend it or remove it"
            )
        return numbers.astype(np.int64)

    def beside_branches(self, name: str) -> Floats:
        """Return one of `BRANCH_FIELDS`, with a row per branch, or zeros if the case lacks it."""
        shape, given = (len(self.branch), BRANCH_FIELDS[name]), self.extras.get(name)
        if given is None or (isinstance(given, np.ndarray) and given.size == len(self.branch) == 0):
            return np.zeros(shape)
        if not (isinstance(given, np.ndarray) and given.shape == shape and np.isfinite(given).all()):
            raise InputError(f"{self.source}: {name} must have {shape[1]} finite numbers for each branch")
        return given

    def beside_generators(self, name: str) -> Floats:
        """Return one of `GEN_FIELDS`, with a row per generator, or zeros if the case lacks it."""
        width, given = GEN_FIELDS[name], self.extras.get(name)
        if given is None or (isinstance(given, np.ndarray) and given.size == len(self.gen) == 0):
            return np.zeros((len(self.gen), width or 0))
        if isinstance(given, np.ndarray) and np.isfinite(given).all():
            fitting = width or given.shape[1] // 3 * 3
            if given.shape == (len(self.gen), fitting):
                return given
        count = width or "a multiple of 3"
        raise InputError(f"{self.source}: {name} must have {count} finite numbers for each generator")

    def place(self, table: str, position: int) -> str:
        """Return where a message about one row begins: at its line in the file, or else at its name."""
        if table in self.lines:
            return f"{self.source}, line {self.lines[table][position]}"
        name = self.names(table)[position] if f"{table}_name" in self.extras and hasattr(self, table) else ""
        return f"{self.source}, {name}" if name else self.source
