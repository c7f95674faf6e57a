"""Reports of real runs and of a made-up evaluation, as Chromium draws them."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import tieline
from tieline.errors import InputError
from tieline.report import write_report
from tieline.study import evaluation as ev

# Markup for the page, for its script blocks, for plotly's labels and for the template.
NORTH, SOUTH = "</script><img id=x>", '<b>&amp;"{{7*7}}%{x}'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quoted = [name.replace('"', '""') for name in (NORTH, SOUTH)]
    rows = "".join(f'{bus},"{quoted[bus > 5]}"\n' for bus in range(1, 15))
    (folder / "regions.csv").write_text(f"bus,region\n{rows}")
    assert tieline.solve("case14_ieee", folder / "regions.csv", out=folder / "run").converged
    return folder / "run"


def rows(kind, *values):
    return [kind(**dict(zip(kind.model_fields, row, strict=False))) for row in values]


@pytest.fixture
def study(run, tmp_path):
    shutil.copytree(run / "regions", tmp_path / "regions")
    steps = [(start, at) for start in ("cold", "learned") for at in (1, 5)]
    evaluation = ev.Evaluation(
        finding="Learned is faster.",
        predicted_by="The neural network predicts.",
        shares=rows(ev.ShareRow, ("learned", NORTH, "price", 0.75)),
        method="two-level",
        formulation="ac",
        tol=1e-4,
        network="paper",
        features="system",
        regions=(NORTH, SOUTH),
        samples=ev.SampleCounts(drawn=11, dropped=1, training=8, test=2, evaluated=2),
        starts=rows(
            ev.StartRow,
            ("cold", "N-ADMM", 2, 0, None, None, None, None, None),
            ("learned", "ML-ADMM", 2, 2, 4.5, 5, None, 0.25, 0.125),
        ),
        errors=rows(
            ev.ErrorRow,
            ("learned", 0, "price_theta", 12.34, "%"),
            ("learned", 0, "slack_p", 0.0056, "p.u."),
            ("learned-c50", 50, "price_theta", None, "%"),
            ("learned-c50", 50, "slack_p", None, "p.u."),
        ),
        gaps=rows(ev.GapRow, *((start, at, -7.89 / at, None, 7.89 / at) for start, at in steps)),
        residuals=rows(ev.ResidualRow, *((start, at, 0.1 / at, 0.2 / at) for start, at in steps)),
        runs=rows(ev.RunRow, (3, "learned", "converged", 5, 0.25, 0.125, 2178.08)),
        sample_gaps=rows(
            ev.SampleGapRow, *((s, start, at, s / at, None) for start, at in steps for s in (3, 4))
        ),
        curves=rows(ev.CurveRow, *((start, at, 1 / at, 0.1 / at, 0.0) for start, at in steps)),
        tie=rows(ev.TieRow, *((s, f"p@6<{NORTH}", s / 10, -800, 1e-6, 1e-4) for s in range(10))),
        training=rows(
            ev.TrainingRow, *(("learned", name, at, 1 / at, None) for name in (NORTH, SOUTH) for at in (1, 9))
        ),
    )
    ev.write_evaluation(tmp_path, evaluation)
    return tmp_path


@pytest.mark.parametrize(("kind", "charts"), [("run", 6), ("study", 8)])
def test_chromium_draws_every_chart_offline_and_shows_names_as_text(kind, charts, request, in_chromium):
    page, console = in_chromium(write_report(request.getfixturevalue(kind)))
    assert console == []
    assert page.count("chart") == page.count("js-plotly-plot") == charts
    assert page.count("point") >= 14
    assert {NORTH, SOUTH} <= set(page.within("text"))  # in the map
    assert {NORTH, SOUTH} <= set(page.within("td"))
    assert not [tag for tag, attrs in page.tags if tag in ("img", "b", "link") or "src" in attrs]


def test_names_in_hover_labels_are_escaped_for_plotly(run, written):
    the_map = written(run).figure("The grid by region")
    assert "bus 1<br>region &lt;/script&gt;&lt;img id=x&gt;" in the_map["data"][2]["hovertext"]


def test_a_study_opens_with_its_finding_and_shows_its_numbers(study, written):
    page = written(study)
    assert page.within("h1") == ["Learned is faster."]
    sections = ["Regions and ties", "Convergence", "Tables", "Box plots", "Scatter plots", "Training"]
    assert page.within("h2") == sections
    assert {"0 of 2", "4.5", "12.3", "5.6e-03", "-7.89", "-1.58", "2,178.08"} <= set(page.within("td"))
    assert {"λ θ, %", "z p, p.u."} <= set(page.within("th"))
    assert {"N-ADMM", "75%"} <= set(page.within("td"))
    assert "The neural network predicts." in page.within("p")
    assert {"Active power", "Price of active power"} <= set(page.within("figcaption"))
    assert any(f"bus 6, where the ties from region {NORTH} arrive" in text for text in page.within("p"))
    assert "Mean cost gap to the central solve, %" not in page.within("h3")  # there was no central solve


def test_a_run_shows_its_cost_and_its_ties(run, written):
    page = written(run)
    assert float(page.figures["Cost per hour"].replace(",", "")) == pytest.approx(2178.1, rel=2e-4)  # PGLib's
    assert {"4-7", "4-9", "5-6"} <= set(page.within("td"))


def test_a_run_with_no_solution_shows_none(run, tmp_path, written):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    stopped = replace(tieline.Result.load(run), status="round_limit", message="It stopped.")
    (tmp_path / "result.json").write_text(stopped.to_json())
    page = written(tmp_path)
    assert page.within("h1") == ["No solution. It stopped."]
    assert page.within("h2") == ["Regions and ties", "Convergence"]
    assert page.figures == {}


def test_a_result_alone_gives_the_map_unless_its_tables_are_with_the_regions(run, tmp_path, written):
    shutil.copy(run / "result.json", tmp_path)
    assert written(tmp_path).row("4-9", 7) == written(run).row("4-9", 7)
    (tmp_path / "result.json").write_text(replace(tieline.Result.load(run), buses=[], branches=[]).to_json())
    assert written(tmp_path).within("h2") == ["Who pays whom", "Solution", "Convergence"]


def test_a_run_shows_the_rating_that_binds_and_the_bus_that_falls_short(tmp_path, written):
    # Line 4-5 of the PJM grid is its one congested line. The grid cannot make 9000 MW.
    tieline.solve("case5_pjm", 1, out=tmp_path / "base")
    page = written(tmp_path / "base")
    _, ends, _, _, loading, price = page.row("branch 6", 6)
    assert (ends, loading) == ("4-5", "100.0")
    assert float(price) > 10
    assert float(page.row("converged", 5)[4]) < 1e-4  # the optimality
    assert "Imbalance" not in page.within("h2")
    (tmp_path / "loads.csv").write_text("bus,pd_mw,qd_mvar\n2,9000,0\n")
    tieline.solve("case5_pjm", 1, loads=tmp_path / "loads.csv", imbalance_price=500, out=tmp_path / "short")
    page = written(tmp_path / "short")
    assert float(page.figures["Load shed"].removesuffix(" MW").replace(",", "")) > 9000 + 700 - 1530
    assert page.within("h1") == [f"{page.figures['Load shed']} of load is shed."]
    assert page.within("h2")[:3] == ["Load that is shed", "Actions", "Imbalance"]


@pytest.mark.parametrize(("kind", "shown"), [("run", "Flows on the ties"), ("study", "Prediction error")])
def test_folders_of_the_first_release_get_their_reports(kind, shown, tmp_path, written):
    shutil.copytree(Path(__file__).parents[2] / "stored/format-1" / kind, tmp_path / kind)
    page = written(tmp_path / kind)
    assert shown in page.within("h3")
    assert not [cell for cell in page.within("td") if "ADMM" in cell]  # the method was newton


def test_a_series_lists_its_steps(tmp_path, written):
    (tmp_path / "loads.csv").write_text("time,bus,pd_mw,qd_mvar\n<i>dawn,3,90,19\nnoon,3,9000,19\n")
    with tieline.launch("case14_ieee", 1, loads=tmp_path / "loads.csv", out=tmp_path / "run") as grid:
        list(grid.solve_series())
    page = written(tmp_path / "run")
    assert page.within("h1")[0].startswith("1 of 2 steps converged")
    assert {"<i>dawn", "converged", "noon", "infeasible"} <= set(page.within("td"))


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("notes.txt", "", "no evaluation.json of a study, and no result.json"),
        ("tieline.json", '{"kind": "study", "case": "c", "regions": {}}', "run `tieline evaluate` first"),
        ("result.json", '{"status": "conv', "not whole JSON"),
        ("result.json", "[]", "damaged"),
        ("result.json", '{"steps": 3}', "damaged"),
        ("evaluation.json", '{"format": 99}', "upgrade"),
    ],
)
def test_a_folder_with_nothing_to_report_is_refused(name, content, complaint, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=complaint):
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_the_command_takes_a_folder_or_a_scenario(study):
    def report(*arguments):
        command = [sys.executable, "-m", "tieline", "report", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=study)
        return done.returncode, (done.stdout + done.stderr).strip()

    assert report(study) == report("demo", "--out", study) == (0, str(study / "report.html"))
    assert report("nowhere") == (2, "error: nowhere: there is no such folder of a study or a run")
