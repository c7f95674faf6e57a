from dataclasses import replace

import pytest

from tieline.coordinator.series.table import Series
from tieline.local.results.outputs import series_writer, write_result
from tieline.models.grid.cases.convert import to_grid
from tieline.result import BusRow, InterfaceRow, Result, Seconds, ViolationRow

OVERLOAD = ViolationRow("line 1", 2, "north", "loading", 120.0, 100.0, 120.0, False, "MVA")
SOLVED = Result(
    status="converged", message="", seconds=Seconds(0, 0, 0), buses=[BusRow(10, "north", 1, 0, None)]
)
ALWAYS = {"buses", "generators", "branches", "dclines"}


@pytest.mark.parametrize(
    ("fields", "tables"),
    [
        ({"goal": "cost"}, ALWAYS),
        ({"goal": "assess", "secure": True}, ALWAYS | {"violations"}),
        ({"goal": "margin", "secure": True}, ALWAYS | {"violations", "actions"}),
        ({"interfaces": [InterfaceRow("west", 1, 0, 2, None)]}, ALWAYS | {"interfaces"}),
        (
            {"goal": "actions", "status": "infeasible", "secure": False, "violations": [OVERLOAD]},
            {"violations"},
        ),
        ({"goal": "actions", "status": "infeasible", "secure": False}, set()),
        ({"status": "round_limit", "violations": [OVERLOAD]}, set()),
    ],
)
def test_a_result_leaves_its_own_tables_and_no_earlier_one(triangle, tmp_path, fields, tables):
    for name in ("actions", "violations", "loadings", "interfaces", "reserves", "settlement"):
        (tmp_path / f"{name}.csv").write_text("of an earlier run")
    write_result(tmp_path, replace(SOLVED, **fields), triangle(), to_grid(triangle()))
    assert {path.stem for path in tmp_path.glob("*.csv")} == tables
    assert not any("earlier" in path.read_text() for path in tmp_path.glob("*.csv"))


def test_a_series_lists_the_violations_of_each_step(tmp_path):
    secure = replace(SOLVED, goal="actions", secure=True, objective=0.0)
    insecure = replace(secure, status="infeasible", secure=False, objective=None, violations=[OVERLOAD])
    with series_writer(tmp_path, Series(("1", "2", "3")), [1.0] * 3) as write:
        for result in (secure, insecure, secure):
            write(result)
    header, *rows = (tmp_path / "violations.csv").read_text().splitlines()
    assert header.startswith("time,contingency,element")
    assert [row.split(",")[:2] for row in rows] == [["2", "line 1"]]
    assert len((tmp_path / "actions.csv").read_text().splitlines()) == 1
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 3
