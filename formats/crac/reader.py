"""This module matches a CRAC with a grid, and refuses by name all that is not modelled. See docs/crac.md."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from tieline.errors import InputError
from tieline.formats.crac.actions import CracActions
from tieline.formats.crac.document import CracAction, CracDocument, FlowCnec, NamedPart, StateRule
from tieline.formats.crac.elements import CracElements, CracFault
from tieline.formats.crac.flows import CracFlows
from tieline.formats.sheets.contingencies import name_fault
from tieline.formats.sheets.table import Origin
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.findings import MAX_ALIKE, listing
from tieline.models.grid.outages import Outage
from tieline.models.grid.remedies import Instant, MonitoredFlow, Remedies, Usage
from tieline.models.grid.tables import Control, Grid

Goal = Literal["assess", "actions", "margin"]

_KINDS = ("preventive", "outage", "auto", "curative")  # which are also the instants of version 1
_LIMITS = "ra-usage-limits-per-instant"
_OF_ACTIONS = {
    "injectionRangeActions": "injection range actions",
    "counterTradeRangeActions": "counter-trade range actions",
    _LIMITS: "limits on the number of actions",
}
_NOT_MODELLED = {"angleCnecs": "angle CNECs", "voltageCnecs": "voltage CNECs"} | _OF_ACTIONS


@dataclass(frozen=True)
class Crac:
    outages: tuple[Outage, ...]
    remedies: Remedies
    controls: tuple[Control, ...]


class CracReader:
    def __init__(self, document: CracDocument, source: str, case: Case, grid: Grid, goal: Goal) -> None:
        self._document, self._source, self._case, self._grid = document, source, case, grid
        self._goal, self._own, self._elements = goal, case.partners_to_come, CracElements(case, grid)
        self._faults: list[str] = []
        self._notes: dict[str, list[str]] = defaultdict(list)
        listed = {instant.id: instant.kind.lower() for instant in document.instants}
        self._kinds = listed or {name: kind for kind in _KINDS for name in (kind, kind.upper())}
        self._curative_instants: set[str] = set()  # that are used
        self._names = {own.id: own.id.strip() for own in document.contingencies}

    def read(self, in_amperes: bool) -> Crac:
        """An assessment takes no action, and so reads none."""
        self._refuse_other_keys()
        outages, monitored = tuple(self._outages()), tuple(self._monitored(in_amperes))
        actions = CracActions(self._case, self._grid, self._elements, self._goal == "actions", self._note)
        if self._goal != "assess":
            self._add_actions(actions)
        if len(self._curative_instants) > 1:
            names = listing(map(quoted, sorted(self._curative_instants)))
            self._faults.append(f"more than one curative instant is not modelled, and it uses {names}")
        if not (monitored or self._faults or self._own):
            self._faults.append("it has no optimized flow CNEC, so no flow would have a limit")
        if self._faults:
            shown = [f"{self._source}: {fault}" for fault in self._faults[:MAX_ALIKE]]
            shown[-1] += " (and there are more faults)" * (len(self._faults) > MAX_ALIKE)
            raise InputError(*shown)
        for remark, subjects in self._notes.items():
            Origin(self._source).warn(f"{remark}: {listing(map(quoted, dict.fromkeys(subjects)))}")
        remedies = Remedies(tuple(actions.network_actions), tuple(actions.range_actions), monitored)
        return Crac(outages, remedies, tuple(actions.controls.values()))

    def _note(self, remark: str, subject: str) -> None:
        self._notes[remark].append(subject)

    @contextmanager
    def _reading(self, noun: str, part: NamedPart) -> Iterator[None]:
        """List an entry's fault, and go on to the next entry."""
        others = part.other_keys()
        if others:
            self._faults.append(f"{noun} {quoted(part.id)}: {listing(map(quoted, others))} is not modelled")
        try:
            yield
        except CracFault as fault:
            self._faults += [] if others else [f"{noun} {quoted(part.id)}: {fault}"]

    def _refuse_other_keys(self) -> None:
        for key, value in self._document.other_keys().items():
            if key in _OF_ACTIONS and self._goal == "assess":
                continue
            entries = [own for own in value if isinstance(own, dict)] if isinstance(value, list) else []
            names = [quoted(str(own.get("id", own.get("instant")))) for own in entries]
            self._faults.append(
                f"{_NOT_MODELLED[key]} are not modelled: {listing(names)}"
                if key in _NOT_MODELLED
                else f"the key {quoted(key)} is not modelled"
            )

    def _refuse_repeats(self, noun: str, parts: Sequence[NamedPart]) -> None:
        uses = Counter(part.id.strip() for part in parts)
        self._faults += [f"{n} {noun} have the id {quoted(name)}" for name, n in uses.items() if n > 1]

    def _outages(self) -> Iterator[Outage]:
        self._refuse_repeats("contingencies", self._document.contingencies)
        for contingency in self._document.contingencies:
            with self._reading("contingency", contingency):
                if cause := name_fault(name := self._names[contingency.id]):
                    raise CracFault(f"its id {cause}")
                if not contingency.network_elements_ids:
                    raise CracFault("it names no element")
                lost: dict[str, set[int]] = defaultdict(set)
                for element in contingency.network_elements_ids:
                    try:
                        table, rows = self._elements.lost(element)
                    except CracFault:
                        if not self._own or element.strip() in self._case.unkept_switches:
                            raise
                        self._note("these fail only if another operator's model has them", element)
                    else:
                        lost[table].update(rows)
                parts = {table: tuple(sorted(rows)) for table, rows in lost.items()}
                yield Outage(name, **parts, joint=_joint_number(name) if self._own else 0)

    def _kind(self, instant: str) -> str:
        if self._kinds.get(instant) not in _KINDS:
            raise CracFault(f"there is no instant {quoted(instant)} of a known kind")
        if self._kinds[instant] == "curative":
            self._curative_instants.add(instant if self._document.instants else "curative")
        return self._kinds[instant]

    def _outage(self, contingency: str | None) -> str:
        if contingency is None:
            raise CracFault("after an outage it needs a contingencyId")
        if contingency not in self._names:
            raise CracFault(f"there is no contingency {quoted(contingency)}")
        return self._names[contingency]

    def _monitored(self, in_amperes: bool) -> Iterator[MonitoredFlow]:
        flows = CracFlows(self._grid, self._elements, in_amperes, self._note)
        self._refuse_repeats("flow CNECs", self._document.flow_cnecs)
        for cnec in self._document.flow_cnecs:
            with self._reading("flow CNEC", cnec):
                if cnec.optimized or (cnec.monitored and self._goal == "assess"):
                    yield from flows.of(cnec, *self._state(cnec))
                elif cnec.monitored:
                    raise CracFault("a CNEC that is monitored and not optimized (an MNEC) is not modelled")
                else:
                    self._note("these are neither optimized nor monitored, and so set no limit", cnec.id)

    def _state(self, cnec: FlowCnec) -> tuple[Instant, str]:
        """With no automaton, the state after the automatons is the one just after the outage."""
        if (kind := self._kind(cnec.instant)) != "preventive":
            return "curative" if kind == "curative" else "outage", self._outage(cnec.contingency_id)
        if cnec.contingency_id is not None:
            raise CracFault("a preventive CNEC can have no contingencyId")
        return "preventive", ""

    def _add_actions(self, actions: CracActions) -> None:
        document = self._document
        ranged = (*document.pst_range_actions, *document.hvdc_range_actions)
        self._refuse_repeats("actions", (*document.network_actions, *ranged))
        kinds: list[tuple[str, Sequence[CracAction], Callable[[Any, Usage], None]]] = [
            ("network action", document.network_actions, actions.add_network_action),
            ("PST range action", document.pst_range_actions, actions.add_pst_action),
            ("HVDC range action", document.hvdc_range_actions, actions.add_hvdc_action),
        ]
        for noun, listed, add in kinds:
            for action in listed:
                with self._reading(noun, action):
                    if (usage := self._usage(action)) == Usage(preventive=False):
                        self._note("these actions are available in no state, and are not used", action.id)
                    else:
                        add(action, usage)
        groups = defaultdict(list)
        for own in (own for own in ranged if own.group_id):
            groups[own.group_id or ""].append(own)
        for group, members in groups.items():
            if len({own.network_element_id for own in members}) > 1:
                names = listing(quoted(own.id) for own in members)
                self._faults.append(f"the group {quoted(group)} aligns {names}, which is not modelled")

    def _usage(self, action: CracAction) -> Usage:
        """A state is "" for the intact grid, an outage's name, or None for after every outage."""
        states: dict[str, set[str | None]] = defaultdict(set)
        for rule in (*action.on_instant, *action.on_state):
            if rule.usage_method == "undefined":
                continue
            kind = self._kind(rule.instant)
            if kind not in ("preventive", "curative"):
                if rule.usage_method == "unavailable":
                    continue
                raise CracFault(f"an automaton, which acts at {quoted(rule.instant)}, is not modelled")
            if rule.usage_method == "forced":
                raise CracFault("forced usage is not modelled")
            after = isinstance(rule, StateRule) and kind == "curative" and self._outage(rule.contingency_id)
            states[rule.usage_method].add("" if kind == "preventive" else after or None)
        free, barred = states["available"], states["unavailable"]
        preventive = "" in free - barred
        if None in barred or (None in free and not barred - {""}):
            return Usage(preventive, curative=None not in barred)
        named = (name for name in self._names.values() if free & {None, name} and name not in barred)
        return Usage(preventive, after=tuple(named))


def _joint_number(name: str) -> int:
    """Operators who give a contingency one id give it one number, and the coordinator learns only that."""
    return 1 + int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8]) % (10**9 - 1)
