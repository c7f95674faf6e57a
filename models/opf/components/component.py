"""A component declares one kind of device: its part of the program, and its tables of results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline.arrays import Bools
from tieline.models.grid.regions.elements import Elements
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import StateValues
from tieline.models.grid.tables import Grid
from tieline.models.opf.builder import OpfBuilder

ResultTable = dict[str, list[Any]]  # by column

# Every result's flows have these columns, in the order of their quantities' rows.
FLOW_COLUMNS = ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")


@dataclass(frozen=True)
class SolvedState:
    """This is a region's solution of one state, with its neighbours' values at the far ends of its ties."""

    grid: Grid
    far: FarBuses
    elements: Mapping[str, Elements]
    values: StateValues
    family: str = "ac"  # of the formulation


def _adds_nothing(opf: OpfBuilder) -> None:
    """A component need not have a part in every stage."""


@dataclass(frozen=True)
class Component:
    """`build_opf` calls the three stages in turn, each for all components."""

    add_variables: Callable[[OpfBuilder], None] = _adds_nothing  # with their constraints and injections
    add_costs: Callable[[OpfBuilder], None] = _adds_nothing
    add_links: Callable[[OpfBuilder], None] = _adds_nothing  # to the parent state, if the problem has any
    tables: Callable[[SolvedState], dict[str, ResultTable]] = lambda _: {}  # in the units that users see


def result_table(kept: Bools | slice = slice(None), **columns: Any) -> ResultTable:
    """Make a table of the `kept` rows. An empty name, and a number that does not exist, become None."""
    table = {}
    for name, whole in columns.items():
        column = whole[kept]
        absent = column == "" if column.dtype == object else ~np.isfinite(column)
        table[name] = column.tolist()
        for k in np.flatnonzero(absent).tolist():
            table[name][k] = None
    return table


def table_of_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> ResultTable:
    return {name: [row[k] for row in rows] for k, name in enumerate(columns)}
