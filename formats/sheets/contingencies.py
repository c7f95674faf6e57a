"""In a contingencies file, rows of one name fail together. See docs/horizon.md."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.formats.sheets.csvfile import write_csv
from tieline.formats.sheets.equipment import rows_named
from tieline.formats.sheets.numerals import Numerals
from tieline.formats.sheets.small import read_small
from tieline.formats.sheets.stamps import is_total
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.outages import MOST_OUTAGES, Outage
from tieline.models.grid.tables import Grid

CONTINGENCIES_FILE = "contingencies.csv"
LONGEST_NAME = 200

_TABLES = {"branch": "branches", "generator": "generators", "dcline": "dclines"}


def read_outages(source: Any, case: Case, grid: Grid, own: bool = False) -> list[Outage]:
    """A region's `own` file may have no row, and may give an outage the number that others give it too.

    With such a number an outage needs no equipment, since it may strike only the others.
    """
    sheet = read_small(source, "contingencies", "contingency", list(_TABLES), ["joint"] * own)
    if not (own or len(sheet.lines)):
        raise InputError(f"{sheet.source}: there are no rows below the header")
    if len(sheet.lines) > MOST_OUTAGES:
        raise InputError(f"{sheet.source}: it has {len(sheet.lines):,} rows, and may have {MOST_OUTAGES:,}")
    names, rows, faults = sheet.texts("contingency"), {}, []
    for noun in (noun for noun in _TABLES if noun in sheet.columns):
        rows[noun], unknown = rows_named(
            noun, sheet.texts(noun), Numerals(sheet.delimiter), grid, case, whole=True, own=own
        )
        faults += unknown
    joints = sheet.columns.get("joint", [""] * len(names))
    members: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    joint_of: dict[str, int] = {}
    name_of: dict[int, str] = {}
    for k, (name, joint) in enumerate(zip(names, joints, strict=True)):
        if cause := name_fault(name):
            faults.append((k, f"{quoted(name)} {cause}"))
        elif not (joint.strip("0") or any(sheet.columns[noun][k] for noun in rows)):
            faults.append((k, f"{quoted(name)} needs a {' or a '.join(rows)}"))
        elif not re.fullmatch(r"[0-9]{0,9}", joint):
            faults.append((k, f"joint {quoted(joint)} is not a whole number"))
        elif joint_of.setdefault(name, int(joint or 0)) != int(joint or 0):
            faults.append((k, f"{quoted(name)} has another joint number above"))
        elif joint.strip("0") and name_of.setdefault(int(joint), name) != name:
            faults.append((k, f"joint {joint} is that of another contingency above"))
        for noun, found in rows.items():
            members[name][_TABLES[noun]] |= set(found[k])
    sheet.refuse(faults)
    return [
        Outage(name, **{table: tuple(sorted(kept)) for table, kept in parts.items()}, joint=joint_of[name])
        for name, parts in members.items()
    ]


def name_fault(name: str) -> str:
    """Return why a text cannot be an outage's name, or else empty text."""
    if not 0 < len(name) <= LONGEST_NAME or re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", name):
        return f"must be one line of up to {LONGEST_NAME} characters"
    return "looks like a row of totals; remove or rename it" if is_total(name) else ""


def read_own_outages(folder: Path, case: Case, grid: Grid) -> list[Outage]:
    path = folder / CONTINGENCIES_FILE
    return read_outages(path, case, grid, own=True) if path.exists() else []


def write_outages(folder: Path, outages: Sequence[Outage]) -> None:
    rows = [
        {"contingency": outage.name, "joint": outage.joint or None} | part
        for outage in outages
        for part in [{noun: row} for noun, table in _TABLES.items() for row in getattr(outage, table)] or [{}]
    ]
    titles = ("contingency", *_TABLES, "joint")
    write_csv(folder / CONTINGENCIES_FILE, {title: [row.get(title) for row in rows] for title in titles})
