"""An interface keeps a weighted sum of active flows within limits. A tie is counted by its owner."""

import casadi
import numpy as np

from tieline.errors import InputError
from tieline.models.grid.interfaces import term_positions
from tieline.models.grid.spanning import as_given
from tieline.models.grid.tables import positions
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.component import Component, ResultTable, SolvedState, result_table
from tieline.models.opf.components.totals import LimitedTotals
from tieline.models.opf.program import add_up, constant, take

FLOW_TOTALS = LimitedTotals.of("interface", over="interfaces")


def limit_interfaces(opf: OpfBuilder) -> None:
    network, interfaces = opf.network, opf.network.grid.interfaces
    if not len(interfaces):
        return
    regions = {network.region.name, *opf.options.tree, *opf.options.tree.values()}
    if absent := sorted(set(interfaces.exports.region) - regions):
        raise InputError(f"interfaces.csv names the region {absent[0]!r}, which is not in this run")
    terms, at = interfaces.terms, term_positions(network.grid)
    lines, dclines = opf.flows["branches"], opf.flows["dclines"]
    owned = np.concatenate([opf.elements["branches"].owned, opf.elements["dclines"].owned, [False]])[at]
    modelled = np.concatenate([network.lines.rows, len(network.grid.branches) + network.dclines.rows])
    entering = casadi.vertcat(lines.pf, dclines.pf, lines.pt, dclines.pt)
    flows = take(entering, (positions(modelled, at) + len(modelled) * terms.end)[owned])
    parts = add_up(constant(terms.factor[owned]) * flows, terms.interface[owned], len(interfaces))
    FLOW_TOTALS.add(opf, parts, interfaces.low, interfaces.high)


def tables(solved: SolvedState) -> dict[str, ResultTable]:
    interfaces, base = solved.grid.interfaces, solved.grid.base_mva
    if not len(interfaces):
        return {}
    table = result_table(
        interface=interfaces.name,
        flow_mw=solved.values[FLOW_TOTALS.totals.name] * base,
        min_mw=as_given(interfaces.low * base),
        max_mw=as_given(interfaces.high * base),
        shadow_price_per_mwh=FLOW_TOTALS.shadow_prices(solved.values, interfaces.low, interfaces.high) / base,
    )
    return {"interfaces": table}


INTERFACES = Component(limit_interfaces, tables=tables)
