"""This module gathers the equipment of a CGMES, UCTE-DEF or XIIDM model."""

from math import nan

from tieline.errors import InputError
from tieline.formats.equipment import Equipment
from tieline.formats.operators.files import format_of
from tieline.formats.powsybl.branches import PowsyblBranches, TieHalf
from tieline.formats.powsybl.buses import PowsyblBuses
from tieline.formats.powsybl.cgmes import CONSTANT_POWER, mended, name_changes
from tieline.formats.powsybl.injections import PowsyblInjections
from tieline.formats.powsybl.library import Network, calling, load_network, require_pypowsybl, rows
from tieline.formats.powsybl.limits import PowsyblLimits
from tieline.formats.powsybl.screening import screen
from tieline.formats.powsybl.source import SourceFacts
from tieline.formats.powsybl.ucte.mending import UcteImport
from tieline.models.grid.cases.case import SourceModel
from tieline.models.grid.cases.findings import listing


def add_powsybl_model(model: SourceModel, equipment: Equipment) -> tuple[list[TieHalf], list[str]]:
    """Add a model's equipment. Return its halves of ties, and the names of its batteries."""
    require_pypowsybl(model.source)
    screen(model)
    model = mended(model, facts := SourceFacts(model))
    ucte = UcteImport(model) if format_of(model) == "UCTE" else None
    network, first = load_network(model, ucte), len(equipment.nodes)
    with calling(f"{model.source}: pypowsybl cannot list its equipment"):
        _name_what_is_not_modelled(network, model, equipment)
        name_changes(network, facts, equipment)
        if facts.dependent_loads:
            equipment.note(CONSTANT_POWER, *facts.dependent_loads)
        buses = PowsyblBuses(network, equipment, model.switched)
        if len(equipment.nodes) == first:
            raise InputError(f"{model.source}: the model has no bus in service")
        branches = PowsyblBranches(network, buses, PowsyblLimits(network, facts, equipment), equipment)
        halves = branches.add(model.switched)
        for tie in rows(network, "tie_lines"):
            equipment.tie_lines[tie.Index.strip()] = tie.boundary_line1_id, tie.boundary_line2_id
        PowsyblInjections(network, buses, facts, equipment).add()
        if ucte:
            ucte.mend_equipment(equipment)
        for slack in filter(None, (buses[bus] for bus in network.get_extensions("slackTerminal").bus_id)):
            equipment.slacks.append(slack)
            if facts.format == "XIIDM":  # pypowsybl's load flow gives what the slack bus takes up to no unit
                slack.saved_load += nan
        branches.saved.settle()
        return halves, [battery.Index for battery in rows(network, "batteries") if battery.bus_id]


def _name_what_is_not_modelled(network: Network, model: SourceModel, equipment: Equipment) -> None:
    # pypowsybl has no table of a detailed grid's line-commutated converters, but each has its DC nodes.
    if parts := rows(network, "voltage_source_converters") or rows(network, "dc_nodes"):
        raise InputError(
            f"{model.source}: its DC grid is not modelled, and without it the answer would be wrong: "
            + listing([part.Index for part in parts])
        )
    for table in ("voltage_angle_limits", "overload_management_systems", "grounds"):
        for element in rows(network, table):
            equipment.note(f"{table.replace('_', ' ')} are left out", element.Index)
