import numpy as np
import pytest
from pypower.api import ppoption, runpf

import tieline
from tieline.formats.matpower.export import write_solved
from tieline.formats.sources import load_case
from tieline.models.grid.convert import to_grid


@pytest.mark.parametrize("name", ["case118_ieee", "case300_ieee"])
def test_pypower_s_power_flow_on_the_export_gives_our_voltages(tmp_path, name):
    result = tieline.solve(name, regions=4, out=tmp_path)
    solved = load_case(tmp_path / "solved.m")
    case = {"version": "2", "baseMVA": solved.base_mva, "gen": solved.gen, "branch": solved.branch}
    flow, success = runpf(case | {"bus": solved.bus}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert flow["bus"][:, 7] == pytest.approx([bus.vm_pu for bus in result.buses], abs=1e-4)
    assert np.radians(flow["bus"][:, 8]) == pytest.approx(
        np.radians([b.va_deg for b in result.buses]), abs=1e-4
    )


@pytest.mark.filterwarnings("ignore::tieline.errors.TielineWarning")
def test_the_export_keeps_every_row_and_name_and_has_the_loads_solved(tmp_path, triangle):
    case = triangle(
        "mpc.bus(2, BUS_TYPE) = NONE; mpc.gen(2, PG) = 9; mpc.bus_name = {'a''s'; '=b'; 'c%'};"
        "mpc.dcline = [10 30 1 0 0 0 0 1 1 0 100 -5 5 -6 6 2 0];"
    )
    grid = to_grid(case).with_loads(np.array([0.0, 1.0]), np.array([0.0, 0.5]))
    flows = {"pf_mw": [1], "qf_mvar": [2], "pt_mw": [3], "qt_mvar": [4]}
    write_solved(
        tmp_path / "solved.m",
        case,
        grid,
        buses={"bus": [30, 10], "vm_pu": [0.98, 1.02], "va_deg": [-1, 5], "price_per_mwh": [31, 30]},
        generators={"row": [1], "pg_mw": [51], "qg_mvar": [26]},
        branches={"row": [3], **flows},
        dclines={"row": [1], **flows},
        objective=1234.5,
    )
    solved = load_case(tmp_path / "solved.m")
    assert solved.bus[:, [0, 1, 2, 7, 8]].tolist() == [
        [10, 3, 0, 1.02, 5],
        [20, 4, 40, 1, 0],
        [30, 1, 50, 0.98, -1],
    ]
    assert solved.gen[:, [1, 2, 5]].tolist() == [[51, 26, 1.02], [0, 0, 1]]
    assert solved.dcline[0, 3:9].tolist() == [1, 3, 2, 4, 1.02, 0.98]
    assert np.array_equal(solved.branch, case.branch) and np.array_equal(solved.gencost, case.gencost)
    assert solved.extras["bus_name"] == case.extras["bus_name"]
    assert "\t-360\t0\t1\t2\t3\t4;" in (tmp_path / "solved.m").read_text()
