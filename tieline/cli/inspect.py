"""This is the command `tieline inspect`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from tieline.cli import console, options
from tieline.cli.layout import count, number, table
from tieline.errors import InputError

if TYPE_CHECKING:
    from tieline.local.inputs.inspection import Inspection, Part

MOST_ROWS = 64


@options.scenario_flags(options.REGIONS, options.CONDITIONS, options.STEPS_AND_OUTAGES, options.MODEL)
def inspect(source: options.Source, as_json: options.Json = False, **flags: Any) -> None:
    """Show the sizes, islands, regions, ties and faults of a case, or of a region's bundle."""
    from tieline.local.inputs.inspection import bundle_at, inspect_bundle, inspect_scenario
    from tieline.scenarios.catalog import load_scenario

    if bundle := bundle_at(source):
        found = inspect_bundle(bundle, flags)
    else:
        found = inspect_scenario(load_scenario(source, **flags))
    if as_json:
        print(json.dumps(asdict(found)), flush=True)
    else:
        console.show(_describe(found))
    for warning in found.warnings:
        console.warn(warning)
    if found.faults:
        raise InputError(*found.faults)


def _describe(found: "Inspection") -> str:
    from tieline.models.grid.cases.findings import listing

    sizes = [[size.table, number(size.rows, ",.0f"), number(size.in_service, ",.0f")] for size in found.sizes]
    paragraphs = [
        f"{found.case}, on a base of {found.base_mva:g} MVA",
        table([["", "rows", "in service"], *sizes]),
    ]
    if found.islands:
        paragraphs.append(_parts("island", "of bus", found.islands))
    if found.regions:
        paragraphs.append(_parts("region", "name", found.regions))
    if found.borders:
        rows = [[*border.regions, str(len(border.ties)), listing(border.ties, 4)] for border in found.borders]
        total = count(sum(len(border.ties) for border in found.borders), "tie")
        paragraphs.append(f"{total}\n{_shortened(['between', 'and', 'ties', ''], rows, '<<><')}")
    if state := found.saved_state:
        verdict = f"It fails to balance at {len(state.unbalanced):,} of {count(state.buses, 'bus')}"
        paragraphs.append(
            f"The saved state's worst mismatch is {state.worst_mva:,.3f} MVA, at bus {state.worst_bus}. "
            + (f"{verdict}." if state.unbalanced else "It balances, to the digits that it was saved with.")
        )
    if found.steps:
        paragraphs.append(f"The conditions are a series of {count(found.steps, 'step')}.")
    if found.stores or found.contingencies:
        paragraphs.append(f"{count(found.stores, 'store')}, {count(found.contingencies, 'listed outage')}")
    counts = {"control": found.controls, "action": found.actions, "monitored flow": found.monitored_flows}
    if any(counts.values()):
        paragraphs.append(", ".join(count(many, noun) for noun, many in counts.items() if many))
    paragraphs.append(f"{count(len(found.faults), 'fault')}, {count(len(found.warnings), 'warning')}")
    return "\n\n".join(paragraphs)


def _parts(noun: str, label: str, parts: list["Part"]) -> str:
    header = [label, "buses", "generators", "load MW", "load MVAr", "capacity MW"]
    rows = [
        [
            part.name,
            f"{part.buses:,}",
            f"{part.generators:,}",
            number(part.load_mw, ",.1f"),
            number(part.load_mvar, ",.1f"),
            "no limit" if part.capacity_mw is None else number(part.capacity_mw, ",.1f"),
        ]
        for part in parts
    ]
    return f"{count(len(parts), noun)}\n{_shortened(header, rows, '<')}"


def _shortened(header: list[str], rows: list[list[str]], sides: str) -> str:
    rest = f"\n… and {len(rows) - MOST_ROWS:,} more, which --json lists" if len(rows) > MOST_ROWS else ""
    return table([header, *rows[:MOST_ROWS]], sides) + rest
