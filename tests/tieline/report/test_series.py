"""Reports of a made-up series, whose answers can be worked out by hand."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from tieline.formats.sheets.csvfile import write_csv
from tieline.report import write_report
from tieline.report.placement import spread_tags


def made_up(folder, count):
    """Every fourth hour the wind is curtailed behind a full tie, and bus 3 lacks 2 MW. Hour 1 fails."""
    times = [f"{datetime(2020, 1, 1) + timedelta(hours=k):%Y-%m-%d %H:%M}" for k in range(count)]
    solved = [(time, k % 4 == 0) for k, time in enumerate(times) if k != 1]
    windy = dict(solved)
    steps = [
        {"time": time, "status": "converged" if time in windy else "round_limit", "message": "Out of rounds."}
        | {"objective": 100 + k % 24, "rounds": 5, "violation": 0, "mismatch": 0, "seconds": 1}
        | {"imbalance_mw": 2 * windy.get(time, 0), "imbalance_mvar": 0}
        for k, time in enumerate(times)
    ]
    whole = {
        "status": "round_limit",
        "message": "All but one converged",
        "warnings": ["<b>x"],
        "steps": steps,
    }
    (folder / "result.json").write_text(json.dumps(whole))
    (folder / "tieline.json").write_text('{"kind": "run", "case": "c", "regions": {"N": [1], "=S": [2, 3]}}')
    tables = {
        "buses": (
            "bus region name price_per_mwh imbalance_mw imbalance_mvar",
            lambda w: [
                (1, "N", "", 20 * (not w), 0, 0),
                (2, "=S", "", 20, 0, 0),
                (3, "=S", "Port", 30, 2 * w, 0),
            ],
        ),
        "generators": (
            "row bus name pmax_mw pg_mw",
            lambda w: [
                (1, 1, "Wind", 10 + 90 * w, 10 + 50 * w),
                (2, 2, "Gas", 50 + w, 5),
                (4, 1, "Coal", 70, 0),
            ],
        ),
        "branches": (
            "row name from_bus to_bus loading_percent shadow_price_per_mvah",
            lambda w: [(1, "<i>Tie", 1, 2, 50 + 50 * w, 20 * w), (2, "", 2, 3, 80, 1e-6)],
        ),
        "exports": ("region export_mw", lambda w: [("N", 10 + 50 * w), ("=S", -10 - 50 * w)]),
    }
    for name, (header, rows_of) in tables.items():
        rows = [(time, *row) for time, wind in solved for row in rows_of(int(wind))]
        write_csv(
            folder / f"{name}.csv", dict(zip(["time", *header.split()], zip(*rows, strict=True), strict=True))
        )
    return folder


def test_a_series_shows_what_an_operator_follows(tmp_path, written):
    page = written(made_up(tmp_path, 5))
    sections = ["Cost", "Prices and exports", "Congestion", "Curtailment", "Imbalance", "Regions and ties"]
    assert page.within("h2") == ["Load that is shed", *sections, "Rounds"]
    assert page.within("h1") == ["Load is shed in 2 of 5 steps."]
    assert page.figures["Energy not served"] == "4.0 MWh"

    def lines(title):
        return {trace["name"]: trace["y"] for trace in page.figure(title)["data"]}

    assert lines("Objective") == {"objective": [100, None, 102, 103, 104]}
    assert lines("Price") == {"N": [0, None, 20, 20, 0], "=S": [25, None, 25, 25, 25]}
    assert lines("Export")["=S"] == [-60, None, -10, -10, -60]
    assert page.figure("Shadow price")["data"][0]["z"] == [[20, None, None, None, 20]]
    assert page.row("<i>Tie", 6) == ["<i>Tie", "1-2", "N to =S", "2", "50.0%", "20.00"]
    # Neither the gas that is too dear nor the coal that is always there is curtailed.
    assert lines("Curtailed") == {"curtailed": [40, None, 0, 0, 40]}
    assert page.row("Wind", 5) == ["Wind", "55.0", "20.0", "40.0", "36.4%"]
    assert page.row("3 Port", 3) == ["3 Port", "2", "2.00"]
    assert page.row("2020-01-01 01:00", 3) == ["2020-01-01 01:00", "round_limit", "Out of rounds."]
    assert page.within("li")[0] == "<b>x"


def test_a_series_of_the_first_release_has_prices_but_none_of_the_newer_columns(tmp_path, written):
    step = {"status": "converged", "objective": 7, "rounds": 3, "violation": 0, "mismatch": 0, "seconds": 1}
    steps = [step | {"time": time, "message": ""} for time in ("a", "b")]
    (tmp_path / "result.json").write_text(json.dumps({"status": "converged", "message": "", "steps": steps}))
    (tmp_path / "buses.csv").write_text("time,bus,region,price_per_mwh\na,1,N,3\nb,1,N,4\n")
    (tmp_path / "generators.csv").write_text("time,row,bus,pg_mw\na,1,1,5\nb,1,1,6\n")
    (tmp_path / "branches.csv").write_text("time,row,pf_mw\na,1,5\nb,1,6\n")
    page = written(tmp_path)
    assert page.within("h2") == ["Cost", "Prices and exports", "Rounds"]
    assert page.figure("Price")["data"][0]["y"] == [3, 4]


def test_a_series_that_is_still_running_is_shown_so_far(tmp_path, written):
    (made_up(tmp_path, 5) / "result.json").unlink()
    (tmp_path / "steps.csv").write_text(
        "time,status,objective,rounds,seconds\n2020-01-01 00:00,converged,7.5,3,1\n2020-01-01 02:00,conv"
    )
    page = written(tmp_path)
    assert page.within("h1") == ["Load is shed in 1 of 1 step."]
    assert page.within("p")[0].endswith("This series has not ended. So far, 1 of 1 steps converged.")
    assert page.figure("Objective")["data"][0]["y"] == [7.5]


def test_a_year_is_light_and_drawn_by_the_day(tmp_path, written):
    small = write_report(made_up(tmp_path, 5)).stat().st_size
    page = written(made_up(tmp_path, 8784))
    assert (tmp_path / "report.html").stat().st_size - small < 1_000_000
    hours, lowest, highest, mean = (trace["y"] for trace in page.figure("Objective")["data"])
    assert (len(hours), len(mean), lowest[9], mean[9], highest[9]) == (8784, 366, 100, 111.5, 123)
    assert page.row("<i>Tie", 4)[3] == "2,196"


@pytest.mark.slow
def test_zooming_into_one_chart_shows_the_steps_in_all(tmp_path, in_chromium):
    report = write_report(made_up(tmp_path, 800))
    zoom = """<script>
      const other = overTime[2];
      const shown = () => [other.layout.xaxis.range[0], other.data.map((t) => +(t.visible ?? true))];
      setTimeout(() => Plotly.relayout(overTime[0], {"xaxis.range": ["2020-01-03", "2020-01-05"]}), 100);
      setTimeout(() => (document.title = JSON.stringify(shown())), 900);
    </script></body>"""
    head, _, tail = report.read_text(encoding="utf-8").rpartition("</body>")
    report.write_text(head + zoom + tail, encoding="utf-8")
    page, console = in_chromium(report)
    assert console == []
    assert page.count("chart") == page.count("js-plotly-plot") == 10
    assert json.loads(page.within("title")[0]) == ["2020-01-03", [1, 0, 1, 0]]
    assert "<i>Tie" in page.within("text")


@pytest.mark.parametrize("count", [2, 30])
def test_regions_names_keep_clear_of_each_other(count):
    anchors = np.random.default_rng(0).normal(0, 20, (count, 2)) @ [1, 1j]
    tags = anchors + spread_tags(anchors, np.full(count, 60 + 28j), anchors)
    apart = (tags[:, None] - tags)[~np.eye(count, dtype=bool)]
    assert ((abs(apart.real) >= 60) | (abs(apart.imag) >= 28)).all()
