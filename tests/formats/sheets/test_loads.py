from dataclasses import replace

import numpy as np
import pytest

from tieline.errors import InputError
from tieline.formats.sheets.loads import Loads, read_loads, write_loads
from tieline.models.grid.convert import to_grid

SERIES = "time,bus,pd_mw,qd_mvar\nnoon,20,5,1\ndawn,30,10,2\nnoon,30,15,3\ndusk,20,20,4\n"


def read(tmp_path, text):
    (tmp_path / "loads.csv").write_text(text)
    return read_loads(tmp_path / "loads.csv")


def test_buses_left_out_keep_their_load(tmp_path, triangle):
    grid = to_grid(triangle())
    for loads in (read(tmp_path, "bus,pd_mw,qd_mvar\n30,25,-5\n"), Loads.from_mapping({30: (25, -5)})):
        buses = loads.apply(grid).buses
        assert (buses.pd.tolist(), buses.qd.tolist()) == ([0, 0.8, 0.5], [0, 0.2, -0.1])
    assert grid.buses.pd[2] == 1.2


def test_steps_follow_the_file_and_each_starts_from_the_case(tmp_path, triangle):
    loads, grid = read(tmp_path, SERIES), to_grid(triangle())
    assert loads.times == ("noon", "dawn", "dusk")
    by_step = [loads.apply(grid, step).buses.pd.tolist() for step in range(3)]
    assert by_step == [[0, 0.1, 0.3], [0, 0.8, 0.2], [0, 0.4, 1.2]]
    with pytest.raises(InputError, match="series of 3 steps"):
        loads.apply(grid)


@pytest.mark.parametrize("text", [SERIES, "bus,pd_mw,qd_mvar\n30,0.1,2\n20,3,4\n"], ids=["series", "single"])
@pytest.mark.parametrize("buses", [[20], [], [20, 30]])
def test_a_region_s_share_keeps_every_time_on_disk(tmp_path, assert_same, text, buses):
    share = read(tmp_path, text).restricted(np.array(buses))
    write_loads(tmp_path / "share.csv", share)
    assert set(share.bus) == set(buses)
    assert_same(read_loads(tmp_path / "share.csv"), replace(share, source=str(tmp_path / "share.csv")))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("bus,pd_mw,qd_mvar\n20,1,1\n20,2,2\n", "line 3: bus 20 is listed again; .* time"),
        (SERIES + "dawn,30,1,1\n", "line 6: bus 30 is listed again for 'dawn'"),
        (SERIES + ",30,1,1\n", "line 6: time is empty"),
        ("bus,pd_mw,qd_mvar\n20,1\n", "line 2: qd_mvar is empty"),
        ("bus,pd_mw,qd_mvar\n2.5,1,1\n", "line 2: bus '2.5' is not a bus number"),
        ("bus,pd_mw,qd_mvar\n99,1,1\n", "the grid has no bus 99 in service"),
        ("bus,pd_mw,qd_mvar\n", "no rows"),
        (SERIES + "night", "line 6: bus is empty"),
        (SERIES + "Total,100,50,10", "line 6: 'Total' looks like a row of totals"),
    ],
)
def test_faulty_loads_are_named(tmp_path, triangle, text, fault):
    with pytest.raises(InputError, match=fault):
        read(tmp_path, text).check(to_grid(triangle()))


@pytest.mark.parametrize("loads", [{20: 5}, {20: (1, 2, 3)}, {"x": (1, 2)}, {20: (np.nan, 0)}, {20: "12"}])
def test_a_faulty_mapping_is_refused(loads):
    with pytest.raises(InputError, match="expected bus: "):
        Loads.from_mapping(loads)
