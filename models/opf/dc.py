"""MATPOWER's DC power flow: unit voltages, small angles, no losses and no reactive power."""

import casadi
import numpy as np

from tieline.models.opf.formulation import Flows, Formulation, Voltages
from tieline.models.opf.network import Network
from tieline.models.opf.program import Program, constant, take


def voltages(program: Program, network: Network) -> Voltages:
    count = len(network.nodes)
    theta = program.variables("theta", count, *network.angle_bounds(), start=network.flat_angles())
    one = casadi.SX.ones(count, 1)
    return Voltages(shared={"theta": theta}, magnitude=one, squared=one, angle=theta)


def flows(program: Program, network: Network, voltage: Voltages) -> Flows:
    branches = network.branches
    difference = take(voltage.angle, network.lines.start) - take(voltage.angle, network.lines.end)
    program.constrain(branches.angle_min, difference, branches.angle_max)
    # p = (θf − θt − shift) / (x·tap). A branch with no reactance ties the angles and leaves p free.
    reactance = branches.x * branches.tap
    weight = 1 / np.where(reactance == 0, 1.0, reactance)
    p = program.variables("pf", len(branches))
    across = difference - constant(branches.shift)
    program.constrain(0.0, constant(weight * reactance) * p - constant(weight) * across, 0.0)
    zero = casadi.SX.zeros(len(branches), 1)
    return Flows(pf=p, qf=zero, pt=-p, qt=zero)


def limit_flows(program: Program, network: Network, flow: Flows) -> None:
    program.constrain(-network.branches.rate, flow.pf, network.branches.rate)


DC = Formulation(reactive=False, voltages=voltages, flows=flows, limit_flows=limit_flows)
