"""The AC power flow, in polar voltages."""

import casadi

from tieline.models.opf.formulation import Flows, Formulation, Voltages, limit_apparent_power, pi_flows
from tieline.models.opf.network import Network
from tieline.models.opf.program import Program, take

# A far bus's owner enforces its limits. Its copy here only has to stay away from nonsense.
FAR_VMIN, FAR_VMAX = 0.3, 1.7


def voltages(program: Program, network: Network) -> Voltages:
    buses, count = network.grid.buses, len(network.nodes)
    low, high = network.padded(buses.vmin, FAR_VMIN), network.padded(buses.vmax, FAR_VMAX)
    v = program.variables("v", count, low, high, start=network.flat_magnitudes())
    theta = program.variables("theta", count, *network.angle_bounds(), start=network.flat_angles())
    return Voltages(shared={"v": v, "theta": theta}, magnitude=v, squared=v**2, angle=theta)


def flows(program: Program, network: Network, voltage: Voltages) -> Flows:
    start, end = network.lines.start, network.lines.end
    difference = take(voltage.angle, start) - take(voltage.angle, end)
    program.constrain(network.branches.angle_min, difference, network.branches.angle_max)
    product = take(voltage.magnitude, start) * take(voltage.magnitude, end)
    flow = pi_flows(
        network, voltage.squared, product * casadi.cos(difference), product * casadi.sin(difference)
    )
    return Flows(**{name: program.define(name, column) for name, column in vars(flow).items()})


AC = Formulation(reactive=True, voltages=voltages, flows=flows, limit_flows=limit_apparent_power)
