"""The controls' new settings go back into an operator's model: as positions, or else between its steps."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.formats.operators.files import read_model
from tieline.formats.operators.solution import NoDeviceError
from tieline.formats.powsybl.branches import tap_changers, winding_name
from tieline.formats.powsybl.buses import bus_names
from tieline.formats.powsybl.injections import shunt_sections
from tieline.formats.powsybl.library import Network, Row, calling, load_network, rows
from tieline.formats.text import quoted

Action = Mapping[str, Any]  # a row of the result's table
_SAME_SETTING = 1e-4  # in the unit of its kind
_MODES = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]


def move_devices(
    network: Network,
    actions: Mapping[tuple[str, int | str], Action],
    names_of_buses: Mapping[int, str],
    links: Mapping[str, Mapping[str, Any]],
) -> None:
    """Apply those actions, given by kind and element, that are on this model. `links` are the DC flows."""
    if not actions:
        return
    for line in rows(network, "lines") + rows(network, "boundary_lines"):
        if any((kind, line.Index.strip()) in actions for kind in ("tap", "shift")):
            raise NoDeviceError(f"{quoted(line.Index)} is a line, which has no ratio and no shift")
    ratios, shifters = tap_changers(network, "ratio"), tap_changers(network, "phase")
    for table, trafo, name, side in _windings(network):
        if (action := actions.get(("tap", name))) and not (
            name in ratios and _step(network, "ratio", *ratios[name], action)
        ):
            rated = getattr(trafo, f"rated_u{side}") * action["after"] / action["before"]
            getattr(network, f"update_{table}")(id=trafo.Index, **{f"rated_u{side}": rated})
        if action := actions.get(("shift", name)):
            if name not in shifters:
                raise NoDeviceError(f"{quoted(name)} has no phase tap changer that could hold its new shift")
            if not _step(network, "phase", *shifters[name], action):
                _turn(network, *shifters[name], action["after"] - action["before"])
    _move_shunts(network, actions, names_of_buses)
    for line in rows(network, "hvdc_lines"):
        if ("hvdc", name := line.Index.strip()) in actions:
            _reschedule(network, line, links[name]["pf_mw"], links[name]["pt_mw"])


def _windings(network: Network) -> Iterator[tuple[str, Row, str, str]]:
    """Yield the table, the transformer, the branch's name and the side of each winding that has a ratio."""
    for trafo in rows(network, table := "2_windings_transformers"):
        yield table, trafo, trafo.Index.strip(), "1"
    for trafo in rows(network, table := "3_windings_transformers"):
        yield from ((table, trafo, winding_name(trafo.Index, side), side) for side in "123")


def _step(network: Network, kind: str, changer: Row, steps: Mapping[int, Row], action: Action) -> bool:
    """Move a changer to an action's position, and tell whether the model has the new setting there."""
    if (position := action.get("position")) is None or position not in steps:
        return False
    now, then, before = steps[changer.tap], steps[position], action["before"]
    there = before * now.rho / then.rho if kind == "ratio" else before + now.alpha - then.alpha
    if abs(there - action["after"]) > _SAME_SETTING:
        return False
    getattr(network, f"update_{kind}_tap_changers")(_change(changer, {}, tap=int(position)))
    return True


def _turn(network: Network, changer: Row, steps: Mapping[int, Row], degrees: float) -> None:
    """Give the present step of a phase shifter the new angle."""
    alpha = steps[changer.tap].alpha - degrees
    network.update_phase_tap_changer_steps(_change(changer, {"position": changer.tap}, alpha=alpha))


def _change(changer: Row, step: dict[str, int], **values: float) -> Any:
    """pypowsybl takes the side of a transformer with three windings only in the index of a data frame."""
    import pandas  # type: ignore[import-untyped, unused-ignore]

    place = {"id": changer.Index} | step | ({"side": changer.side} if changer.side else {})
    return pandas.DataFrame([place | values]).set_index(list(place))


def _move_shunts(
    network: Network, actions: Mapping[tuple[str, int | str], Action], names_of_buses: Mapping[int, str]
) -> None:
    """Set the count of sections, or else their susceptance. A whole bus's change falls on its first shunt."""
    kv, names, sections = network.get_voltage_levels().nominal_v, bus_names(network), shunt_sections(network)
    own = {names.get(bus.Index, bus.Index) for bus in rows(network, "buses")}
    shunts = [shunt for shunt in rows(network, "shunt_compensators") if shunt.bus_id]
    named = {shunt.Index.strip(): shunt for shunt in shunts}
    first = {names.get(shunt.bus_id, shunt.bus_id): shunt for shunt in reversed(shunts)}
    for (kind, element), action in actions.items():
        bus = names_of_buses.get(element, "") if isinstance(element, int) else ""
        if kind != "shunt" or not (element in named or bus in own):
            continue
        if not (shunt := first.get(bus) if bus else named[element]):
            raise NoDeviceError(f"bus {element} has no shunt that could hold its new susceptance")
        squared, position = kv[shunt.voltage_level_id] ** 2, action.get("position")
        b = shunt.b + (action["after"] - action["before"]) / squared
        steps = dict(enumerate([0.0, *sections[shunt.Index]]))
        if position is not None and abs(steps.get(position, np.inf) - b) * squared <= _SAME_SETTING:
            network.update_shunt_compensators(id=shunt.Index, section_count=int(position))
            continue
        network.update_shunt_compensators(
            id=shunt.Index, section_count=(count := max(shunt.section_count, 1))
        )
        if shunt.model_type == "LINEAR":
            each = {"b_per_section": b / count, "g_per_section": shunt.g / count}
            network.update_linear_shunt_compensator_sections(id=shunt.Index, **each)
        else:
            network.update_non_linear_shunt_compensator_sections(
                id=shunt.Index, section=count, b=b, g=shunt.g
            )


def _reschedule(network: Network, line: Row, sent: float, arriving: float) -> None:
    """The model's target is what the rectifier takes, so a flow the other way exchanges the two roles."""
    mode = line.converters_mode if sent >= 0 else _MODES[1 - _MODES.index(line.converters_mode)]
    network.update_hvdc_lines(id=line.Index, target_p=sent if sent >= 0 else -arriving, converters_mode=mode)


def holds_settings(path: Path, network: Network) -> bool:
    """Tell whether a file that was written from a network has its settings. Some formats have only steps."""
    written = load_network(read_model(path))
    with calling(f"{path}: pypowsybl cannot list its equipment"):
        pairs = list(zip(_settings(written), _settings(network), strict=True))
    return all(ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-4, 1e-4) for ours, theirs in pairs)


def _settings(network: Network) -> Iterator[Floats]:
    """Yield each kind's settings by size, since a format may rename the devices."""
    for column in ("rho", "alpha"):
        yield np.sort(
            [
                getattr(trafo, column + side * table.startswith("3"))
                for table, trafo, _, side in _windings(network)
            ]
        )
    kv = network.get_voltage_levels().nominal_v
    yield np.sort([own.b * kv[own.voltage_level_id] ** 2 for own in rows(network, "shunt_compensators")])
    yield np.sort([line.target_p for line in rows(network, "hvdc_lines")])
