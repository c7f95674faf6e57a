"""The solution goes back into the model that it came from, as its set points and its state."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.formats.operators.files import format_of
from tieline.formats.operators.solution import NamedSolution, NoDeviceError, VoltageSetPoint, shared_out
from tieline.formats.powsybl.branches import boundary_name, generated, winding_name
from tieline.formats.powsybl.buses import bus_names
from tieline.formats.powsybl.cgmes import mended
from tieline.formats.powsybl.injections import extension, rectifier_and_inverter
from tieline.formats.powsybl.library import Network, Row, calling, load_network, rows
from tieline.formats.powsybl.limits import LARGEST_LIMIT
from tieline.formats.powsybl.settings import holds_settings, move_devices
from tieline.formats.powsybl.source import SourceFacts
from tieline.formats.powsybl.ucte.solved import solved_ucte
from tieline.formats.text import quoted
from tieline.models.grid.cases.case import SourceModel

# pypowsybl cannot change the steps of a saved state. Without them, it writes those of the set points.
_SAVED_STEPS = re.compile(
    rb"""\ssolved(?:TapPosition|SectionCount)\s*=\s*["'][^"']*["']"""
    rb"|<(\w+:Sv(?:TapStep|ShuntCompensatorSections))\s[^>]*(?<!/)>.*?</\1\s*>",
    re.DOTALL,
)


def solved_network(model: SourceModel, solution: NamedSolution) -> Network:
    model = mended(model, SourceFacts(model))
    model = replace(model, files={name: _SAVED_STEPS.sub(b"", text) for name, text in model.files.items()})
    network = load_network(model)
    with calling(f"{model.source}: pypowsybl does not take the solution"):
        with _buses_of_the_case(network, solution):
            _Update(network, solution).apply()
            move_devices(network, solution.actions, solution.bus_names, solution.dclines)
        _open_ties(network, solution)
        _record_shunts(network)
        _regulate_each_island(network)
        _hold_automata(network)
    return network


@contextmanager
def _buses_of_the_case(network: Network, solution: NamedSolution) -> Iterator[None]:
    """A switch that is a branch of the case parts two of its buses. Afterwards it stands as it was solved."""
    switches = [own for own in rows(network, "switches") if own.Index.strip() in solution.branch_on]
    for switch in switches:
        network.update_switches(id=switch.Index, open=True, **({} if switch.retained else {"retained": True}))
    yield
    for switch in switches:
        state = {"open": not solution.branch_on[switch.Index.strip()]}
        network.update_switches(id=switch.Index, **state, **({} if switch.retained else {"retained": False}))


def _open_ties(network: Network, solution: NamedSolution) -> None:
    """Nothing in the model parts two halves at their boundary node, so each is opened at its bus."""
    for half in rows(network, "boundary_lines"):
        if solution.switched.get(joint := half.pairing_key.strip() or half.tie_line_id.strip(), True):
            continue
        if solution.branch_on.get(half.Index.strip()) and (half.g or half.b):
            raise NoDeviceError(f"the tie {quoted(joint)} has no switch at its boundary node")
        network.update_boundary_lines(id=half.Index, connected=False)


def _record_shunts(network: Network) -> None:
    kv = network.get_buses().v_mag
    if shunts := [own for own in rows(network, "shunt_compensators") if own.bus_id]:
        network.update_shunt_compensators(
            id=[own.Index for own in shunts],
            p=[own.g * kv[own.bus_id] ** 2 for own in shunts],
            q=[-own.b * kv[own.bus_id] ** 2 for own in shunts],
        )


def _regulate_each_island(network: Network) -> None:
    """A load flow needs a voltage to be held. Where no generator does that, the largest does."""
    buses, islands = network.get_buses(), defaultdict(list)
    for unit in rows(network, "generators"):
        if unit.bus_id and buses.v_mag[unit.bus_id] > 0 and unit.min_q_at_target_p < unit.max_q_at_target_p:
            islands[buses.synchronous_component[unit.bus_id]].append(unit)
    for units in islands.values():
        if not any(unit.voltage_regulator_on for unit in units):
            largest = max(units, key=lambda unit: unit.max_p if unit.max_p < LARGEST_LIMIT else 0.0)
            _hold_voltage(network, "generators", largest, buses.v_mag[largest.bus_id])


def _hold_voltage(network: Network, table: str, unit: Row, kv: float) -> None:
    """Have a unit regulate its own bus. pypowsybl checks each step, so their order matters."""
    steps = {"local_target_v": kv, "regulation_mode": "VOLTAGE", "regulated_element_id": unit.Index}
    for column, value in (
        *[("regulating", False)] * bool(unit.regulating),
        *steps.items(),
        ("regulating", True),
    ):
        getattr(network, f"update_{table}")(id=unit.Index, **{column: value})


def _hold_automata(network: Network) -> None:
    """Turn off what would take a link or a compensator away from its solved set point in a load flow."""
    for name, switch in (("hvdcAngleDroopActivePowerControl", "enabled"), ("standbyAutomaton", "standby")):
        for identifier in extension(network, name):
            network.update_extensions(name, id=identifier, **{switch: False})


def write_own_format(stem: Path, network: Network, model: SourceModel, solution: NamedSolution) -> None:
    """Write a solved network in the format of its model, or raise if that cannot hold it."""
    path = _write_in_own_format(stem, network, model)
    if path and solution.actions and not holds_settings(path, network):
        path.unlink()
        raise InputError(f"{path} is not written, since it cannot hold settings between the steps")


def write_merged(path: Path, networks: Sequence[Network]) -> None:
    whole, *others = networks
    with calling(f"{path}: pypowsybl cannot write it"):
        if others:
            whole.merge(others)
        text = whole.save_to_string("XIIDM")
    write_atomically(path, text)


def _write_in_own_format(stem: Path, network: Network, model: SourceModel) -> Path | None:
    if (kind := format_of(model)) == "XIIDM":
        return None
    with calling(f"{model.source}: the solution cannot be written as {kind}"):
        if kind == "UCTE":
            write_atomically(path := Path(f"{stem}.uct"), solved_ucte(model, network))
            return path
        packed = network.save_to_binary_buffer(kind)
    if kind == "CGMES":
        with zipfile.ZipFile(packed := io.BytesIO(packed.getvalue()), "a", zipfile.ZIP_DEFLATED) as archive:
            for name, content in model.files.items():
                if b"Boundary" in content.partition(b"FullModel>")[0][:20_000]:
                    archive.writestr(name, content)
        write_atomically(path := Path(f"{stem}.zip"), packed.getvalue())
        return path
    with zipfile.ZipFile(packed) as archive:
        (name,) = archive.namelist()
        write_atomically(path := Path(f"{stem}{Path(name).suffix}"), archive.read(name))
    return path


def _kv(scheduled: VoltageSetPoint, nominal: float) -> float:
    """Rounding gives the file its own number back."""
    return round(scheduled.v_pu * nominal, 9)


class _Update:
    def __init__(self, network: Network, solution: NamedSolution) -> None:
        self._network, self._solution = network, solution
        self._kv = {level.Index: level.nominal_v for level in rows(network, "voltage_levels")}
        self._names = bus_names(network)
        self._name_of_part = {
            part.Index: self._names.get(part.bus_id) for part in rows(network, "bus_breaker_view_buses")
        }
        self._kv_of_bus = {
            self._names.get(bus.Index, bus.Index): self._kv[bus.voltage_level_id]
            for bus in rows(network, "buses")
        }
        self._changes: dict[tuple[str, tuple[str, ...]], dict[str, list[Any]]] = {}

    def apply(self) -> None:
        self._buses_and_loads()
        self._units()
        self._converters()
        self._branches()
        # A unit's target means something else once its regulation has moved, so targets come last.
        for (table, _), columns in sorted(self._changes.items(), key=lambda item: "target_v" in item[0][1]):
            getattr(self._network, f"update_{table}")(**columns)

    def _set(self, table: str, element: Row, **values: Any) -> None:
        columns = self._changes.setdefault((table, tuple(values)), defaultdict(list))
        for column, value in {"id": element.Index, **values}.items():
            columns[column].append(value)

    def _voltage(self, element: Row) -> float | None:
        bus = self._solution.buses.get(self._name_of_part.get(element.bus_breaker_bus_id) or "")
        return bus["vm_pu"] * self._kv[element.voltage_level_id] if bus else None

    def _buses_and_loads(self) -> None:
        loads = defaultdict(list)
        for load in rows(self._network, "loads"):
            loads[load.bus_id].append(load)
        looped: dict[str, complex] = defaultdict(complex)
        for branch in rows(self._network, "branches"):
            if branch.bus1_id == branch.bus2_id and (
                flow := self._solution.branches.get(branch.Index.strip())
            ):
                looped[branch.bus1_id] += complex(
                    flow["pf_mw"] + flow["pt_mw"], flow["qf_mvar"] + flow["qt_mvar"]
                )
        for bus in rows(self._network, "buses"):
            if not (solved := self._solution.buses.get(name := self._names.get(bus.Index, bus.Index))):
                continue
            here, wanted = loads[bus.Index], self._solution.loads[name]
            active = shared_out(wanted.real, [load.p0 for load in here])
            reactive = shared_out(wanted.imag, [load.q0 for load in here])
            for load, p, q in zip(here, active, reactive, strict=True):
                self._set("loads", load, p0=p, q0=q, p=p, q=q)
            voltage = solved["vm_pu"] * self._kv[bus.voltage_level_id]
            self._set("buses", bus, v_mag=voltage, v_angle=solved["va_deg"])
            # What no load can stand for: a priced imbalance, load at a bus that has none in the model, and
            # what a branch from the bus to itself draws, since pypowsybl's load flow drops such a branch.
            rest = (
                looped[bus.Index]
                + (0 if here else wanted)
                - complex(solved.get("imbalance_mw") or 0, solved.get("imbalance_mvar") or 0)
            )
            if abs(rest) > 1e-6:
                rest += complex(bus.fictitious_p0, bus.fictitious_q0)
                self._set("buses", bus, fictitious_p0=rest.real, fictitious_q0=rest.imag)

    def _units(self) -> None:
        for table in ("generators", "batteries", "static_var_compensators", "vsc_converter_stations"):
            for unit in rows(self._network, table):
                name, voltage = unit.Index.strip(), self._voltage(unit)
                if (on := self._solution.unit_on.get(name)) is None:
                    continue
                if on != unit.connected:
                    self._set(table, unit, connected=on)
                if on and voltage and name in self._solution.units:
                    limits = (unit.min_p, unit.max_p) if hasattr(unit, "max_p") else ()
                    self._inject(table, unit, self._solution.power(name, *limits), voltage)

    def _inject(self, table: str, unit: Row, power: complex, voltage: float) -> None:
        self._set(table, unit, p=-power.real, q=-power.imag)
        if table in ("generators", "batteries"):
            self._set(table, unit, target_p=power.real)
        reactive = -power.imag if table == "static_var_compensators" else power.imag
        if scheduled := self._solution.schedule.get(unit.Index.strip()):
            self._keep_schedule(table, unit, scheduled, reactive)
            return
        # Units that regulate a far bus share its needs by their own rule, so each holds its own.
        if unit.regulating and unit.regulation_mode == "REACTIVE_POWER" and not isnan(unit.regulation_value):
            _hold_voltage(self._network, table, unit, voltage)
        elif unit.regulated_element_id not in ("", unit.Index):
            self._set(table, unit, local_target_v=voltage)
            self._set(table, unit, regulated_element_id=unit.Index)
        if table == "batteries":
            self._set(table, unit, local_target_v=voltage, local_target_q=reactive)
        else:
            self._set(table, unit, target_v=voltage, target_q=reactive)

    def _keep_schedule(self, table: str, unit: Row, scheduled: VoltageSetPoint, reactive: float) -> None:
        update = getattr(self._network, f"update_{table}")
        update(id=unit.Index, local_target_q=reactive)
        if isnan(scheduled.v_pu):
            if unit.regulating and (unit.regulation_mode == "VOLTAGE" or not isnan(unit.regulation_value)):
                update(id=unit.Index, regulating=False)
        elif scheduled.far_bus:
            update(id=unit.Index, regulation_value=_kv(scheduled, self._kv_of_bus[scheduled.far_bus]))
        else:
            _hold_voltage(self._network, table, unit, _kv(scheduled, self._kv[unit.voltage_level_id]))

    def _converters(self) -> None:
        stations = {station.Index: station for station in rows(self._network, "vsc_converter_stations")}
        commutated = {station.Index: station for station in rows(self._network, "lcc_converter_stations")}
        for line in rows(self._network, "hvdc_lines"):
            if solved := self._solution.dclines.get(line.Index.strip()):
                powers = (
                    complex(-solved["pf_mw"], solved["qf_mvar"]),
                    complex(solved["pt_mw"], solved["qt_mvar"]),
                )
                for name, power in zip(rectifier_and_inverter(line), powers, strict=True):
                    if name in commutated:
                        self._set("lcc_converter_stations", commutated[name], p=-power.real, q=-power.imag)
                    if name in stations and (voltage := self._voltage(stations[name])):
                        self._inject("vsc_converter_stations", stations[name], power, voltage)

    def _branches(self) -> None:
        for table in ("lines", "2_windings_transformers"):
            for branch in rows(self._network, table):
                self._flows(table, branch, branch.Index.strip(), {"1": "f", "2": "t"})
        for trafo in rows(self._network, "3_windings_transformers"):
            for side in "123":
                self._flows("3_windings_transformers", trafo, winding_name(trafo.Index, side), {side: "f"})
        generation = {unit.Index: unit for unit in rows(self._network, "boundary_lines_generation")}
        for line in rows(self._network, "boundary_lines"):
            if not (solved := self._flows("boundary_lines", line, line.Index.strip(), {"": "f"})):
                continue
            drawn = generated(unit := generation.get(line.Index)) - complex(
                solved["pt_mw"], solved["qt_mvar"]
            )
            self._set("boundary_lines", line, p0=drawn.real, q0=drawn.imag)
            if unit and unit.voltage_regulator_on:
                voltage = self._solution.buses[boundary_name(line.Index)]["vm_pu"]
                self._set(
                    "boundary_lines_generation", unit, target_v=voltage * self._kv[line.voltage_level_id]
                )

    def _flows(self, table: str, branch: Row, name: str, ends: Mapping[str, str]) -> dict[str, Any] | None:
        """`ends` gives the end of our branch for each of the element's sides."""
        if (on := self._solution.branch_on.get(name)) is None:
            return None
        connected = [getattr(branch, f"connected{side}") for side in ends]
        # A half of a tie that is open at its bus is in service from its boundary, and stays open.
        if name in self._solution.switched or (
            on != any(connected) and not (on and table == "boundary_lines")
        ):
            self._set(table, branch, **{f"connected{side}": on for side in ends})
        if not (on and (solved := self._solution.branches.get(name))):
            return None
        for side, end in ends.items():
            self._set(table, branch, **{f"p{side}": solved[f"p{end}_mw"], f"q{side}": solved[f"q{end}_mvar"]})
        return solved
