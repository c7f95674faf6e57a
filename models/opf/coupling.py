"""There are two ways to cut a grid at its ties. Each lists the values that a region shares."""

from dataclasses import dataclass

import casadi

from tieline.models.opf.builder import OpfBuilder, Powers
from tieline.models.opf.program import Expression, add_up, take


@dataclass(frozen=True)
class Shared:
    copies: dict[str, Expression]  # variables, by the name of the shared value
    imports: Powers  # delivered to each node over ties that the region does not model


def share_ports(opf: OpfBuilder) -> Shared:
    """A port is a bus as one other region sees it. They share the power delivered to it, and its voltage."""
    program, network, voltage = opf.program, opf.network, opf.voltage
    places, nodes = network.ports[0], network.node_of(network.ports[1])
    far, near = nodes[nodes >= len(network.own)], nodes[nodes < len(network.own)]
    columns, imports = {}, {}
    for quantity, column in opf.surplus.items():
        received = program.variables(quantity, len(near))
        imports[quantity] = add_up(received, near, len(network.nodes))
        columns[quantity] = casadi.vertcat(program.define(quantity, take(column, far)), received)
    for quantity, column in voltage.shared.items():
        columns[quantity] = take(column, nodes)
    copies = {f"{q}@{place}": column[i] for i, place in enumerate(places) for q, column in columns.items()}
    return Shared(copies, imports)


def share_overlap(opf: OpfBuilder) -> Shared:
    """Both regions model a tie, and share the power and the voltage at each of its ends."""
    program, network, voltage, copies = opf.program, opf.network, opf.voltage, {}
    for tie in network.ties:
        ends = network.dclines if tie.is_dc else network.lines
        flow = opf.flows["dclines" if tie.is_dc else "branches"]
        i = tie.position  # every tie is modelled, so positions are those of the grid's tables
        for side, node, p, q in (("from", ends.start, flow.pf, flow.qf), ("to", ends.end, flow.pt, flow.qt)):
            values = {"p": p[i], "q": q[i]} if opf.form.reactive else {"p": p[i]}
            values |= {quantity: column[int(node[i])] for quantity, column in voltage.shared.items()}
            for quantity, value in values.items():
                variable = value if value.is_symbolic() else program.define(quantity, value)
                copies[f"{quantity}@{tie.name}:{side}"] = variable
    return Shared(copies, {})
