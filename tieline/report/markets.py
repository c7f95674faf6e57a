"""These sections show the interfaces, the reserves, and who pays whom."""

from collections.abc import Callable, Sequence

from tieline.models.grid.cases.findings import listing
from tieline.report.briefing import MONEY_GOALS
from tieline.report.page import PageSection, PageTable, number
from tieline.result import Result, SettlementRow

MOST_ROWS = 200

NumberStyle = Callable[[float | None, str], str]  # A page and the console mark a missing number differently


def interface_cells(result: Result, number: NumberStyle = number) -> list[list[str]]:
    return [
        [
            row.interface,
            *(number(mw, ",.1f") for mw in (row.flow_mw, row.min_mw, row.max_mw)),
            number(row.shadow_price_per_mwh, ",.2f"),
        ]
        for row in result.interfaces
    ]


def reserve_cells(result: Result, number: NumberStyle = number) -> list[list[str]]:
    return [
        [
            row.zone,
            *(number(mw, ",.1f") for mw in (row.required_mw, row.reserve_mw)),
            number(row.shadow_price_per_mw, ",.2f"),
        ]
        for row in result.reserves
    ]


def market_sections(result: Result) -> list[PageSection]:
    is_money = result.goal in MONEY_GOALS
    unit = (
        ""
        if is_money or result.goal in ("assess", None)
        else " It is in the objective's unit, which is not money."
    )
    interfaces, reserves = interface_cells(result), reserve_cells(result)
    settlement = [
        [row.region, *(number(x, ",.2f") for x in (row.payment, row.exchanges, row.rent, row.cost))]
        for row in (result.settlement if is_money and len(result.settlement) > 1 else ())
    ]
    return [
        *_section(
            "Interfaces",
            "An interface limits a sum of flows, or a region's net export. "
            f"Its shadow price is what one more MW of room would save in an hour.{unit}",
            ["Interface", "Flow, MW", "Least, MW", "Most, MW", "Shadow price per MWh"],
            interfaces,
        ),
        *_section(
            "Reserves",
            f"A zone's shadow price is what one more MW of required reserve would cost in an hour.{unit}",
            ["Zone", "Required, MW", "Held, MW", "Shadow price per MW"],
            reserves,
        ),
        *_section(
            "Who pays whom",
            f"{_payments(result.settlement)} A region pays for its exchanges at the prices on its own side "
            "of the border, and earns half of each tie's rent.",
            ["Region", "Pays", "For its exchanges", "Less its rent", "Its own cost"],
            settlement,
        ),
    ]


def _section(
    title: str, text: str, header: Sequence[str], rows: Sequence[Sequence[str]]
) -> list[PageSection]:
    note = "The rest are in result.json." * (len(rows) > MOST_ROWS)
    table = PageTable(f"By {header[0].lower()}", header, rows[:MOST_ROWS], note, folded=len(rows) > 40)
    return [PageSection(title, text, tables=[table])] if rows else []


def _payments(settlement: Sequence[SettlementRow]) -> str:
    payments = sorted(((round(row.payment or 0.0, 2), row.region) for row in settlement), reverse=True)
    told = [
        f"region {name} {'pays' if paid > 0 else 'receives'} {abs(paid):,.2f}"
        for paid, name in payments
        if paid
    ]
    return f"In an hour, {listing(told)}." if told else "No money changes hands."
