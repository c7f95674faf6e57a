"""The tables of interfaces, reserves and settlement are gathered from the regions' parts."""

import re
from collections.abc import Mapping
from typing import Any

from tieline.formats.text import quoted
from tieline.models.grid.tables import Grid
from tieline.result import TABLES


def market_tables(parts: Mapping[str, dict[str, Any]]) -> dict[str, list[Any]]:
    """Every part has the same interfaces and zones. A settlement needs a row from each."""
    first = next(iter(parts.values()))
    tables = {name: _rows(first, name) for name in ("interfaces", "reserves")}
    rows = [row for part in parts.values() for row in _rows(part, "settlement")]
    return tables | {"settlement": rows if len(rows) == len(parts) else []}


def with_limit_names(message: str, grid: Grid) -> str:
    """Put the names of interfaces and zones into a message. The coordinator knows only their numbers."""
    names = {"interface": grid.interfaces.name, "zone": grid.reserves.name}
    return re.sub(
        r"(?<=the limit of )(interface|zone) number (\d+)",
        lambda match: f"{match[1]} {quoted(names[match[1]][int(match[2]) - 1])}",
        message,
    )


def _rows(part: dict[str, Any], table: str) -> list[Any]:
    columns = part.get(table, {})
    return [
        TABLES[table](**dict(zip(columns, cells, strict=True)))
        for cells in zip(*columns.values(), strict=True)
    ]
