"""A case from a pandapower network, by pandapower's own converter."""

import copy
import json
import logging
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.errors import InputError
from tieline.formats.matpower.fields import case_from_fields
from tieline.formats.text import decode
from tieline.models.grid.case import Case, Field
from tieline.models.grid.columns import REF, Branch, Bus, Gen
from tieline.models.grid.findings import listing
from tieline.models.grid.tables import positions

_NO_LIMIT = 1e9  # how pandapower writes an absent limit on power
_DROPPED_TABLES = ("dcline", "svc", "ssc", "tcsc", "vsc", "line_dc", "controller")
_ASYMMETRIES = ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")
_TABLE_KEYS = ("_module", "_class", "orient", "dtype", "is_multiindex", "is_multicolumn")


def case_from_json(content: bytes, source: str) -> Case:
    try:
        document = json.loads(decode(content, source)[0])
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: this is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError(f"{source}: this JSON file is not a network written by pandapower's to_json")
    if find_spec("pandapower") is None:
        raise InputError(f"{source}: reading a pandapower network needs Tieline's extra `pandapower`")
    with _converting(source):
        import pandapower

        net = pandapower.from_json_string(json.dumps(_tables_only(document)), convert=True)
    return case_from_net(net, source)


def case_from_net(net: Any, source: str) -> Case:
    """Buses keep their indices as numbers. The network itself is left as it is."""
    with _converting(source):
        net = copy.deepcopy(net)
        ppc, notes = _convert(net)
        at = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
        kept = net.bus[(at >= 0) & (at < len(ppc["bus"]))].sort_index()
        at = net._pd2ppc_lookups["bus"][kept.index.to_numpy()]
        fields = _fields(ppc, net, kept, at)
        notes += _dropped_equipment(net, ppc) + _changed_buses(net, kept, at, fields["bus"])
        notes += _remove_vector_groups(fields["bus"], fields["branch"])
    case = case_from_fields(source, fields, {})
    return replace(case, notes=tuple(f"{source}: {note}" for note in notes))


@contextmanager
def _converting(source: str) -> Iterator[None]:
    """Keeps pandapower's log off the console, and makes its failures the user's errors."""
    logger, errors = logging.getLogger("pandapower"), _Errors(logging.ERROR)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(errors)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # pandapower raises nearly any kind of error on a faulty network
        cause = " ".join("; ".join(errors.messages or [str(error)]).split())
        raise InputError(f"{source}: pandapower cannot convert it: {cause}") from error
    finally:
        logger.removeHandler(errors)
        logger.propagate = propagate


class _Errors(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _tables_only(document: dict[str, Any]) -> dict[str, Any]:
    """Without the Python objects: to restore one, pandapower would import whatever module the file names."""

    def plain(entry: dict[str, Any]) -> Any:
        if "_module" not in entry:
            return entry
        return entry.get("_object") if entry["_module"] in ("builtins", "numpy") else None

    entries, kept = document["_object"], {}
    for name, entry in (json.loads(entries) if isinstance(entries, str) else entries).items():
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            rows = json.dumps(json.loads(entry["_object"], object_hook=plain))
            kept[name] = {key: entry[key] for key in _TABLE_KEYS if key in entry}
            kept[name] |= {"_module": "pandas.core.frame", "_object": rows}
        elif name not in ("_module", "_class"):
            kept[name] = json.loads(json.dumps(entry), object_hook=plain)
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}


def _convert(net: Any) -> tuple[Any, list[str]]:
    from pandapower.converter.pypower.to_ppc import to_ppc

    # The converter gives the cost of an element that it does not dispatch to some other generator.
    # So a first pass, with no costs, finds out which elements it does dispatch.
    costs = {name: net[name] for name in ("poly_cost", "pwl_cost")}
    net.update({name: table.iloc[:0] for name, table in costs.items()})
    ppc = to_ppc(net, init="flat", mode="opf")
    dispatched = {
        (kind, index)
        for key in net._gen_order
        for kind in [key.removesuffix("_controllable")]
        for index in net[kind].index[net._is_elements[key]]
    }
    unused = []
    for name, table in costs.items():
        elements = list(zip(table.et, table.element, strict=True))
        net[name] = table.loc[[element in dispatched for element in elements]]
        unused += [f"{kind} {index}" for kind, index in elements if (kind, index) not in dispatched]
    notes = [f"the costs of {listing(unused)} are left out, as they are not dispatched"] if unused else []
    if not len(net.poly_cost) + len(net.pwl_cost):
        del ppc["gencost"]
        return ppc, notes
    if len(net.pwl_cost) and net.poly_cost[["cp0_eur", "cq0_eur", "cq1_eur_per_mvar"]].to_numpy().any():
        notes.append("beside piecewise-linear costs, the conversion drops constant and reactive cost terms")
    return to_ppc(net, init="flat", mode="opf"), notes


def _fields(ppc: Mapping[str, Any], net: Any, kept: Any, at: Ints) -> dict[str, Any]:
    """`kept` are the network's buses that the converter kept, and `at` says where it put each."""
    bus, gen, branch = (np.real(ppc[name]).astype(float) for name in ("bus", "gen", "branch"))
    ends = branch[:, :2].astype(np.int64)
    if "branch_g" in ppc:  # a transformer's iron losses; MATPOWER has conductance only at buses
        half = np.real(ppc["branch_g"][ppc["internal"]["branch_is"]]) / 2 * ppc["baseMVA"]
        tap = np.where(branch[:, Branch.TAP] == 0, 1.0, branch[:, Branch.TAP])
        np.add.at(bus[:, Bus.GS], ends, np.column_stack([half / tap**2, half]))

    limits = [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]
    gen[:, limits] = np.where(np.abs(gen[:, limits]) < _NO_LIMIT, gen[:, limits], gen[:, limits] * np.inf)
    # A PMAX of exactly 0 would tie q to p, which pandapower's controllable loads do not do.
    gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = 1e-10

    number = np.full(len(bus), -1)
    places, first = np.unique(at, return_index=True)
    kept = kept.iloc[first]
    number[places] = kept.index
    number[number < 0] = net.bus.index.max() + 1 + np.arange(len(bus) - len(places))
    bus[:, Bus.BUS_I] = number
    gen[:, Gen.GEN_BUS] = number[gen[:, Gen.GEN_BUS].astype(np.int64)]
    branch[:, :2] = number[ends]
    if all(isinstance(zone, int | float) and zone >= 0 for zone in kept.zone.tolist()):
        bus[places, Bus.ZONE] = kept.zone.tolist()
    names = dict(zip(places.tolist(), kept.name.tolist(), strict=True))

    fields: dict[str, Field] = {"version": "2", "baseMVA": np.array([[float(ppc["baseMVA"])]])}
    fields |= {"bus": bus, "gen": gen, "branch": branch}
    fields["bus_name"] = tuple(("" if names.get(k) is None else str(names[k]),) for k in range(len(bus)))
    return fields | ({"gencost": ppc["gencost"]} if "gencost" in ppc else {})


def _remove_vector_groups(bus: Floats, branch: Floats) -> list[str]:
    """A turn of 150° puts the solution out of a flat start's reach. If the turns cancel round every loop,
    they change no flow, and can be taken out of the branches and the angles alike."""
    turn = 30 * np.round(branch[:, Branch.SHIFT] / 30)
    if not turn.any():
        return []
    start, end = (positions(bus[:, 0].astype(np.int64), ends.astype(np.int64)) for ends in branch[:, :2].T)
    neighbours = defaultdict(list)
    for i, j, lag in zip(start.tolist(), end.tolist(), turn.tolist(), strict=True):
        neighbours[i].append((j, -lag))
        neighbours[j].append((i, lag))
    angle = np.full(len(bus), np.nan)
    for root in np.argsort(bus[:, Bus.BUS_TYPE] != REF, kind="stable").tolist():
        pending = [(root, 0.0)]
        while pending:
            node, value = pending.pop()
            if np.isnan(angle[node]):
                angle[node] = value
                pending += [(other, value + step) for other, step in neighbours[node]]
    if ((angle[start] - angle[end] - turn) % 360).any():
        return []
    branch[:, Branch.SHIFT] -= turn
    bus[:, Bus.VA] = (bus[:, Bus.VA] - angle + 180) % 360 - 180
    return ["angles leave out the transformers' turns by multiples of 30°, which change no flow"]


def _dropped_equipment(net: Any, ppc: Mapping[str, Any]) -> list[str]:
    counts = {name: int(net[name].in_service.sum()) for name in _DROPPED_TABLES if len(net.get(name, ()))}
    dropped = [f"{name} ({count} in service)" for name, count in counts.items() if count]
    if any(name in ppc for name in _ASYMMETRIES):
        dropped.append("the asymmetry of impedances")
    if net.load.filter(regex="^const_[zi]_").fillna(0).to_numpy().any():
        dropped.append("the voltage dependence of loads")
    notes = [f"the conversion drops {', '.join(dropped)}"] if dropped else []
    if np.real(ppc["branch"][:, Branch.RATE_A]).any():
        notes.append("limits on current become limits on apparent power, at nominal voltage")
    return notes


def _changed_buses(net: Any, kept: Any, at: Ints, bus: Floats) -> list[str]:
    number = bus[:, Bus.BUS_I].astype(np.int64)
    joined = [f"{old} into {new}" for old, new in zip(kept.index, number[at], strict=True) if old != new]
    changes = {
        "buses with no supply are left out": net.bus.index[net.bus.in_service].difference(kept.index),
        "closed switches merge buses": joined,
        "the conversion adds buses, for open switches and inner nodes": np.setdiff1d(number, kept.index),
        "these buses lack a voltage limit, and get 0 or 2 p.u.": np.intersect1d(
            number[(bus[:, Bus.VMIN] == 0) | (bus[:, Bus.VMAX] == 2)], kept.index
        ),
    }
    return [f"{change}: {listing(buses)}" for change, buses in changes.items() if len(buses)]
