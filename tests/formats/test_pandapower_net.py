import copy
import json

import numpy as np
import pytest

import tieline
from tieline.errors import InputError, TielineWarning
from tieline.formats.sources import load_case
from tieline.models.grid.convert import examine

pandapower = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def feeder():
    """Gaps in the indices, a closed switch, and a transformer with iron losses and a turn of 150°."""
    net = pandapower.create_empty_network()
    for index, kv in ((7, 110), (0, 20), (12, 20), (30, 20)):
        pandapower.create_bus(net, kv, index=index, name=f"bus {index}", min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_ext_grid(net, 7, vm_pu=1.02)
    pandapower.create_transformer(net, 7, 0, "25 MVA 110/20 kV")
    pandapower.create_line(net, 0, 12, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pandapower.create_switch(net, 12, 30, "b")
    pandapower.create_load(net, 30, p_mw=8, q_mvar=2)
    pandapower.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=10)
    return net


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


def test_with_nothing_to_choose_the_solution_is_pandapower_s_power_flow(net, feeder):
    with pytest.warns(TielineWarning, match="30 into 12|multiples of 30°"):
        result = tieline.solve(net, method="central")
    assert pandapower.toolbox.nets_equal(net, feeder)
    pandapower.runpp(net, numba=False)
    assert result.objective == pytest.approx(10 * net.res_ext_grid.p_mw[0], rel=1e-7)
    assert {bus.bus: bus.vm_pu for bus in result.buses} == pytest.approx(dict(net.res_bus.vm_pu.drop(30)))


def test_a_json_file_gives_the_same_case_and_imports_nothing_that_it_names(net, tmp_path):
    document = json.loads(pandapower.to_json(net))
    document["_object"]["note"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-16")
    from_file, from_object = load_case(tmp_path / "net.json"), load_case(net)
    for table in ("bus", "gen", "branch", "gencost"):
        np.testing.assert_allclose(getattr(from_file, table), getattr(from_object, table))
    assert ("bus 12",) in from_file.extras["bus_name"]


def test_what_the_conversion_drops_is_warned_of(net):
    limits = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    pandapower.create_dcline(net, 7, 12, 1, 1, 0, 1, 1, max_p_mw=2, **limits)
    pandapower.create_poly_cost(net, 0, "dcline", cp1_eur_per_mw=99)
    pandapower.create_poly_cost(net, 0, "load", cp1_eur_per_mw=99)
    pandapower.create_bus(net, 20, index=40)
    net.load["const_z_p_percent"] = 50.0
    examination = examine(load_case(net))
    told = "\n".join(examination.warnings)
    for words in ("dcline (1 in service)", "voltage dependence", "costs of dcline 0, load 0", "left out: 40"):
        assert words in told
    assert examination.grid.generators.p_cost.polynomial.tolist() == [[0, 10]]


def test_a_network_without_costs_or_limits_is_refused_with_the_cause(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    assert "--objective losses" in examine(load_case(net)).faults[0]
    pandapower.create_gen(net, 12, p_mw=1)
    with pytest.raises(InputError, match=r"pandapower cannot convert it: .*min_p_mw"):
        load_case(net)


@pytest.mark.parametrize(
    ("text", "fault"),
    [("{", "line 1: this is not valid JSON"), ("[]", "not a network"), ("[" * 10**5, "nested")],
    ids=len,
)
def test_other_json_is_refused(tmp_path, text, fault):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=fault):
        load_case(tmp_path / "net.json")
