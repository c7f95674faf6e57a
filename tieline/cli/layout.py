"""This module lays out numbers and tables as plain text."""

from collections.abc import Sequence

MOST_ROWS = 20


def number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, f"z{style}")


def count(amount: int, noun: str) -> str:
    plural = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{amount:,} {noun}{'' if amount == 1 else plural}"


def table(rows: Sequence[Sequence[str]], sides: str = "<") -> str:
    """Return columns padded to line up, each on its side. The columns after `sides` stand on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    styles = [f"{side}{width}" for side, width in zip(sides.ljust(len(widths), ">"), widths, strict=True)]
    return "\n".join("  ".join(map(format, row, styles)).rstrip() for row in rows)


def first_rows(header: list[str], rows: list[list[str]], sides: str = "<") -> str:
    rest = f"\n… and {len(rows) - MOST_ROWS:,} more; --out and --json give them all" * (len(rows) > MOST_ROWS)
    return table([header, *rows[:MOST_ROWS]], sides) + rest if rows else ""
