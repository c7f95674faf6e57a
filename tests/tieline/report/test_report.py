"""Reports of real runs and of a made-up evaluation, as Chromium draws them."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import tieline
from tieline.errors import InputError
from tieline.report import write_report
from tieline.study import evaluation as ev

# Markup for the page, for its script blocks, for plotly's labels and for the template.
NORTH, SOUTH = "</script><img id=x>", '<b>&amp;"{{7*7}}%{x}'


class Document(HTMLParser):
    """Each tag with its attributes, and each piece of text with the tag that holds it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data))

    def within(self, tag):
        return [text for holder, text in self.texts if holder == tag]

    def count(self, css_class):
        return sum(css_class in (attrs.get("class") or "").split() for _, attrs in self.tags)


def written(folder):
    return Document(write_report(folder).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    quoted = [name.replace('"', '""') for name in (NORTH, SOUTH)]
    rows = "".join(f'{bus},"{quoted[bus > 5]}"\n' for bus in range(1, 15))
    (folder / "regions.csv").write_text(f"bus,region\n{rows}")
    assert tieline.solve("case14_ieee", folder / "regions.csv", out=folder / "run").converged
    return folder / "run"


def rows(kind, *values):
    return [kind(**dict(zip(kind.model_fields, row, strict=True))) for row in values]


@pytest.fixture
def study(run, tmp_path):
    shutil.copytree(run / "regions", tmp_path / "regions")
    steps = [(start, at) for start in ("cold", "learned") for at in (1, 5)]
    evaluation = ev.Evaluation(
        finding="Learned is faster.",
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


def in_chromium(report, profile):
    """The page after its scripts have run, and what they wrote to the console."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", f"--user-data-dir={profile}"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    done = subprocess.run(
        [chromium, *flags, "--dump-dom", report.as_uri()], capture_output=True, check=True, timeout=300
    )
    return Document(done.stdout.decode()), re.findall(r".*:CONSOLE.*", done.stderr.decode())


@pytest.mark.parametrize(("kind", "charts"), [("run", 6), ("study", 8)])
def test_chromium_draws_every_chart_offline_and_shows_names_as_text(kind, charts, request, tmp_path):
    page, console = in_chromium(write_report(request.getfixturevalue(kind)), tmp_path / "profile")
    assert console == []
    assert page.count("chart") == page.count("js-plotly-plot") == charts
    assert page.count("point") >= 14
    assert {NORTH, SOUTH} <= set(page.within("text"))  # in the map
    assert {NORTH, SOUTH} <= set(page.within("td"))
    assert not [tag for tag, attrs in page.tags if tag in ("img", "b", "link") or "src" in attrs]


def test_names_in_hover_labels_are_escaped_for_plotly(run):
    the_map = json.loads(written(run).within("script")[0])
    assert "bus 1<br>region &lt;/script&gt;&lt;img id=x&gt;" in the_map["data"][2]["hovertext"]


def test_a_study_opens_with_its_finding_and_shows_its_numbers(study):
    page = written(study)
    assert page.within("h1") == ["Learned is faster."]
    sections = ["Regions and ties", "Convergence", "Tables", "Box plots", "Scatter plots", "Training"]
    assert page.within("h2") == sections
    assert {"0 of 2", "4.5", "12.3", "5.6e-03", "-7.89", "-1.58", "2,178.08"} <= set(page.within("td"))
    assert {"λ θ, %", "z p, p.u."} <= set(page.within("th"))
    assert "Mean cost gap to the central solve, %" not in page.within("h3")  # there was no central solve


def test_a_run_shows_its_cost_and_its_ties(run):
    page = written(run)
    assert float(page.within("dd")[1].replace(",", "")) == pytest.approx(2178.1, rel=2e-4)  # PGLib's
    assert {"4-7", "4-9", "5-6"} <= set(page.within("td"))


def test_a_run_with_no_solution_shows_none(run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    stopped = replace(tieline.Result.load(run), status="round_limit", message="It stopped.")
    (tmp_path / "result.json").write_text(stopped.to_json())
    page = written(tmp_path)
    assert page.within("h1") == ["No solution. It stopped."]
    assert page.within("h2") == ["Regions and ties", "Convergence"]
    assert "Objective" not in page.within("dt")


def test_a_result_without_the_bundles_gets_no_map(run, tmp_path):
    shutil.copy(run / "result.json", tmp_path)
    assert written(tmp_path).within("h2") == ["Convergence", "Solution"]


def test_a_series_lists_its_steps(tmp_path):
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
