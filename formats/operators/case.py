"""This module makes a case from an operator's model, or from one model for each region."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from tieline.errors import InputError
from tieline.formats.equipment import Equipment, Node, PiBranch
from tieline.formats.operators.files import format_of
from tieline.formats.powsybl.branches import TieHalf
from tieline.formats.powsybl.network import add_powsybl_model
from tieline.formats.psse.network import RawNetwork
from tieline.formats.saved_state import saved_balance
from tieline.models.grid.cases.case import Case, SourceModel
from tieline.models.grid.cases.findings import listing

BASE_MVA = 100.0


UNPAIRED = "boundary lines with no partner stay fixed injections"


def case_from_models(models: Sequence[SourceModel], partners_to_come: bool = False) -> Case:
    """With `partners_to_come`, a half of a tie that is open is kept, since a partner may yet feed it."""
    equipment, batteries = equipment_of(models, partners_to_come)
    if (balance := saved_balance(equipment)) and balance.suspect:
        equipment.note(
            f"its saved state balances but for up to {balance.worst_mva:,.1f} MVA at a few buses, "
            "where the model was changed after it was solved or else is misread",
            *balance.unbalanced,
        )
    unheld = f"{equipment.source}: the model states no energy for batteries, so none is held: "
    series_notes = (unheld + listing(batteries),) if batteries else ()
    case = replace(equipment.case(), models=tuple(models), partners_to_come=partners_to_come)
    return replace(case, series_notes=series_notes, balance=balance)


def keeping_switches(case: Case, names: Iterable[str]) -> Case:
    """Return the case in which each switch of these names is a branch, as far as its models have them.

    So is a line of such a name that is open at one end.
    """
    if all(format_of(model) == "PSS/E" for model in case.models):
        return case
    whole = {name.strip() for name in names}
    whole |= {half.strip() for name in whole for half in case.tie_lines.get(name) or name.split(" + ")}
    known = {*case.names("branch"), *case.names("gen"), *case.names("dcline"), *case.tie_lines}
    ajar = {found[1] for bus in case.names("bus") if (found := re.fullmatch(r"(.+) open end ?[12]?", bus))}
    # UCTE-DEF's identifiers may have their two nodes in either order.
    orders = [{name, turned(name)} for name in whole]
    wanted = frozenset(name for both in orders if both & ajar or not both & known for name in both)
    if not wanted:
        return case
    models = [replace(model, switched=model.switched | wanted) for model in case.models]
    return case_from_models(models, case.partners_to_come)


def turned(name: str) -> str:
    """Return the identifier of a UCTE-DEF branch with its nodes exchanged, and any other as it is."""
    nodes = re.fullmatch(r"(\S.{7}) (\S.{7}) (\S)", name)
    return f"{nodes[2]} {nodes[1]} {nodes[3]}" if nodes else name


def equipment_of(
    models: Sequence[SourceModel], partners_to_come: bool = False
) -> tuple[Equipment, list[str]]:
    """Return the models' equipment, joined and numbered, and the names of their batteries."""
    equipment = Equipment(" with ".join(model.source for model in models), BASE_MVA)
    halves: list[TieHalf] = []
    batteries: list[str] = []
    for model in models:
        first = len(equipment.nodes)
        if format_of(model) == "PSS/E":
            RawNetwork(model, equipment)
        else:
            own_halves, own_batteries = add_powsybl_model(model, equipment)
            halves, batteries = halves + own_halves, batteries + own_batteries
        for node in equipment.nodes[first:] if model.region else ():
            node.labels["region"] = model.region
    if len(models) > 1:
        _refuse_shared_names(equipment)
    _join(halves, equipment)
    # What is there only for a switch comes last, so that all else keeps its row and its number.
    switches = set(equipment.switches)
    equipment.branches.sort(key=lambda link: link in switches)
    equipment.nodes.sort(key=lambda node: node.parted)
    equipment.leave_out_dead_islands(
        wanted=[half.end for half in halves if half.schedule.on or half.tie or partners_to_come]
    )
    _number(equipment.nodes)
    _choose_references(equipment)
    return equipment, batteries


def _refuse_shared_names(equipment: Equipment) -> None:
    for names in ([n.name for n in equipment.nodes], [piece.name for piece in equipment.branches]):
        if shared := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{equipment.source}: more than one of these models holds {listing(shared, 3)}")


def _join(halves: list[TieHalf], equipment: Equipment) -> None:
    """Halves that meet are joined with no impedance. Their buses may differ in their base voltage."""
    meeting = defaultdict(list)
    for half in halves:
        meeting[half.tie or half.key or half.end.name].append(half)
    for name, (first, *others) in meeting.items():
        if first.tie or len({half.end.labels.get("region") for half in (first, *others)}) > 1:
            for half in others:
                link = PiBranch(
                    first.key or name.strip(), first.end, half.end, 0j, ratio=half.end.kv / first.end.kv
                )
                equipment.branches.append(link)
            continue
        for half in (first, *others):
            half.end.labels["pairing_key"] = half.key
        if schedules := [half.schedule for half in (first, *others) if half.schedule.on]:
            equipment.units += schedules
            equipment.note(UNPAIRED, name)


def _number(nodes: list[Node]) -> None:
    """PSS/E's buses have their numbers already."""
    unnumbered = [node for node in nodes if node.number < 0]
    for number, node in enumerate(unnumbered, max([0, *(node.number for node in nodes)]) + 1):
        node.number = number
    nodes.sort(key=lambda node: node.number)


def _choose_references(equipment: Equipment) -> None:
    """In each island, choose the model's own slack bus, or else that of the largest unit."""
    island, seen = equipment.islands(), set()
    units = sorted(
        (unit for unit in equipment.units if unit.on), key=lambda unit: (unit.given, -unit.p_limits[1])
    )
    for node in (*equipment.slacks, *(unit.node for unit in units), *equipment.nodes):
        if node in island and island[node] not in seen:
            seen.add(island[node])
            node.angle = 0.0
