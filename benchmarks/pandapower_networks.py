"""Solve pandapower's and SimBench's networks, and run pandapower's power flow on each solution.

    pip install simbench
    python benchmarks/pandapower_networks.py [NAME ...]

A NAME is a function of pandapower.networks or a SimBench code. A network with no costs is solved for losses.
Exits 1 unless each is infeasible both ways, or else costs the same by region as undivided, and has the power
flow's voltages and no loading over its limit.
"""

import copy
import sys
import warnings
from typing import Any

import pandapower
import pandapower.networks

import tieline

NETWORKS = """
case4gs case5 case6ww case9 case11_iwamoto case14 case24_ieee_rts case30 case_ieee30 case33bw case39 case57
case89pegase case118 case145 case_illinois200 case300 GBreducednetwork iceland example_simple
example_multivoltage mv_oberrhein create_cigre_network_hv create_cigre_network_mv create_cigre_network_lv
simple_mv_open_ring_net panda_four_load_branch four_loads_with_branches_out simple_four_bus_system
create_dickert_lv_network create_kerber_dorfnetz create_synthetic_voltage_control_lv_network
1-LV-rural1--2-sw 1-MV-rural--0-sw 1-MV-urban--2-sw 1-MV-comm--1-no_sw 1-HV-mixed--0-sw 1-HV-urban--1-no_sw
"""
UNIT_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}


def unnamed(net: Any) -> Any:
    """A copy whose units are named by table and index in a result."""
    net = copy.deepcopy(net)
    for table in UNIT_SIGNS:
        net[table]["name"] = None
    return net


def power_flow_at(net: Any, result: tieline.Result) -> Any:
    """A copy of an `unnamed` network, after a power flow with the result's set points."""
    net = copy.deepcopy(net)
    buses = {bus.bus: bus for bus in result.buses}
    for unit in result.generators:
        table, _, index = (unit.name or "").partition(" ")
        if table not in UNIT_SIGNS or unit.pg_mw is None:
            continue
        sign, bus = UNIT_SIGNS[table], buses[unit.bus]
        points = {"p_mw": sign * unit.pg_mw, "q_mvar": sign * unit.qg_mvar, "scaling": 1.0}
        for column, value in (points | {"vm_pu": bus.vm_pu, "va_degree": bus.va_deg}).items():
            if column in net[table]:
                net[table].loc[int(index), column] = value
    for index, line in zip(net.dcline.index[net.dcline.in_service], result.dclines, strict=True):
        net.dcline.loc[index, "p_mw"] = line.pf_mw * (-1 if net.dcline.p_mw[index] < 0 else 1)
        for end in ("from", "to"):
            net.dcline.loc[index, f"vm_{end}_pu"] = buses[net.dcline[f"{end}_bus"][index]].vm_pu
    pandapower.runpp(net, numba=False, max_iteration=50, voltage_depend_loads=False)
    return net


def voltage_gap(flow: Any, result: tieline.Result) -> float:
    return max(
        abs(bus.vm_pu - flow.res_bus.vm_pu[bus.bus]) for bus in result.buses if bus.bus in flow.bus.index
    )


def worst_loading(flow: Any) -> float:
    """As a share of the limit."""
    shares = [0.0]
    for table in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in flow[table]:
            limit = flow[table].max_loading_percent.astype(float)
            shares += (flow[f"res_{table}"].loading_percent / limit[limit > 0]).dropna().tolist()
    return max(shares)


def check(name: str) -> bool:
    if name[0].isdigit():
        import simbench

        net = unnamed(simbench.get_simbench_net(name))
    else:
        net = unnamed(getattr(pandapower.networks, name)())
    objective = "cost" if len(net.poly_cost) + len(net.pwl_cost) else "losses"
    central = tieline.solve(net, method="central", objective=objective)
    split = tieline.solve(net, regions=2, objective=objective)
    print(f"{name:44}{central.status:12}{split.status:12}", end="")
    if not (central.converged and split.converged):
        print(flush=True)
        return central.status == split.status == "infeasible"
    flow = power_flow_at(net, split)
    cost, voltage, loading = (
        split.objective / central.objective - 1,
        voltage_gap(flow, split),
        worst_loading(flow),
    )
    print(f"cost {cost:8.1e}  voltage {voltage:.1e} p.u.  loading {loading:.5f}", flush=True)
    return abs(cost) <= 1e-4 and voltage <= 1e-4 and loading <= 1.001


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    passed = [check(name) for name in sys.argv[1:] or NETWORKS.split()]
    print(f"{sum(passed)} of {len(passed)} networks pass")
    sys.exit(not all(passed))
