import dataclasses
import re
import shutil

import numpy as np
import pytest
import typer

import tieline
from tieline.cli.replay import replay
from tieline.errors import InputError, TielineError, TielineWarning
from tieline.protocol.codec import pack
from tieline.protocol.envelope import Envelope, encode
from tieline.protocol.log import LOG_NAME, TITLE, frame, read_log
from tieline.protocol.messages import Answer, Load, Prepared, Step

METHODS = ["newton", "admm", "two-level", "central"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    for method in METHODS:
        regions = None if method == "central" else 2
        tieline.solve("case14_ieee", regions, method=method, max_rounds=40, out=root / method)
    return root


@pytest.fixture
def run(runs, tmp_path):
    return shutil.copytree(runs / "newton", tmp_path / "run")


def rewrite(log, records):
    """With sound checksums, as if a process had logged these."""
    contents = [
        (r.kind, r.time, encode(r.content) if isinstance(r.content, Envelope) else r.content.encode())
        for r in records
    ]
    log.write_bytes(TITLE + b"".join(frame(pack(content)) for content in contents))


def change(folder, kind, round_, field):
    """Change the first value of one field of the first such message, in its twelfth digit."""
    records = list(read_log(folder / LOG_NAME))
    bodies = [getattr(record.content, "body", None) for record in records]
    at = next(i for i, body in enumerate(bodies) if isinstance(body, kind) and body.round == round_)
    value = np.array(getattr(bodies[at], field))
    value.flat[0] += 1e-12 * max(abs(value.flat[0]), 1)
    body = dataclasses.replace(bodies[at], **{field: value})
    records[at] = dataclasses.replace(
        records[at], content=dataclasses.replace(records[at].content, body=body)
    )
    rewrite(folder / LOG_NAME, records)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_of_each_method_verifies_until_one_value_is_changed(runs, method, tmp_path, capsys):
    run = shutil.copytree(runs / method, tmp_path / "run")
    replay(run, verify=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 1 + 2 * len(list(run.glob("regions/*")))
    assert all(re.search(r": [1-9]\d* messages agree$", line) for line in lines)
    change(run / "coordinator", Answer, 1, "objective")
    with pytest.raises(TielineError, match=r"round 1, region \w+, message 5: Answer.objective is") as caught:
        replay(run, verify=True)
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize(
    ("party", "kind", "field", "finding"),
    [
        ("regions/1", Answer, "copies", r"round 3, region 1, .*Answer\.copies\[p@\d+<\d\] is"),
        ("regions/1", Step, "target", r"round 3, region 1, .*Answer\."),
        ("coordinator", Step, "target", r"round 3, region 1, .*Step\.target\[p@\d+<\d\] is"),
        ("coordinator", Answer, "copies", r"round 4, region 1, .*Step\.target"),
        ("coordinator", Answer, "objective", r"result\.history\.2\.objective"),
    ],
)
def test_one_party_verifies_alone(runs, tmp_path, party, kind, field, finding):
    alone = shutil.copytree(runs / "admm" / party, tmp_path / "alone")
    replay(alone, verify=True)
    change(alone, kind, 3, field)
    with pytest.raises(TielineError, match=finding):
        replay(alone, verify=True)


def test_a_log_kept_apart_from_its_bundle_verifies(run, tmp_path):
    log = shutil.copy(run / "regions/2" / LOG_NAME, tmp_path)
    with pytest.raises(InputError, match="--bundle"):
        replay(tmp_path, verify=True)
    replay(tmp_path, verify=True, bundle=run)
    with pytest.raises(TielineError, match=r"Introduction\.region is '2' in the log, but '1'"):
        replay(tmp_path / log, verify=True, bundle=run / "regions/1")


def test_a_log_that_begins_at_a_later_solve_verifies(tmp_path, capsys):
    with tieline.launch("case14_ieee", 2, out=tmp_path) as grid:
        for load in (94, 93):
            grid.solve(loads={3: (load, 19)})
    log = tmp_path / "regions/1" / LOG_NAME
    records = list(read_log(log))
    bodies = [record.content.body for record in records]
    prepared = next(i for i, body in enumerate(bodies) if isinstance(body, Prepared))
    last = max(i for i, body in enumerate(bodies) if isinstance(body, Load))
    rewrite(log, records[: prepared + 1] + records[last:])
    replay(tmp_path, verify=True)
    assert "cannot be made again" not in capsys.readouterr().out
    replay(tmp_path, solve=1)
    assert "solve 1, one of 2" in capsys.readouterr().out


def test_the_rounds_are_those_of_the_result(run, capsys):
    replay(run)
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if re.match(r" *\d+  ", line)]
    history = {row.round: row for row in tieline.Result.load(run).history}
    assert int(rows[-1][0]) == len(history)
    for number, objective, mismatch, value, tie, *_ in rows:
        assert [objective, mismatch] == [
            f"{history[int(number)].objective:,.2f}",
            f"{history[int(number)].mismatch:.1e}",
        ]
        assert re.search(r"@(\d+)", value)[1] in tie.rstrip(",").split("-")


def test_messages_are_shown_with_names_and_units(run, capsys):
    replay(run, region="2", round_=3)
    shown = capsys.readouterr().out
    assert re.findall(r"^solve 1, round (\d+), region (\d)", shown, re.MULTILINE) == [("3", "2")]
    assert re.search(r"theta@\d+<\d +rad +-?\d", shown)
    assert re.search(r"objective: [\d.]+ per hour", shown)


def test_a_diff_shows_where_two_runs_part(runs, run, capsys):
    replay(run, diff=runs / "newton" / "regions/2")
    assert "the same messages" in capsys.readouterr().out
    change(run / "coordinator", Step, 7, "weight")
    with pytest.raises(typer.Exit):
        replay(run, diff=runs / "newton")
    assert re.search(r"part at solve 1, round 7, region 1, .*Step\.weight\[p@", capsys.readouterr().out)
    with pytest.raises(typer.Exit):
        replay(run, diff=runs / "admm")
    assert "Prepare.method is 'newton'" in capsys.readouterr().out


def test_a_log_cut_short_verifies_as_far_as_it_goes(run, capsys):
    for log in run.rglob(LOG_NAME):
        log.write_bytes(log.read_bytes()[:10_001])
    with pytest.warns(TielineWarning, match="cut short"):
        replay(run, verify=True)
        replay(run)
    assert "The log ends before the run did." in capsys.readouterr().out


def test_a_damaged_log_is_shown_up_to_the_damage_and_does_not_verify(run, capsys):
    log = run / "coordinator" / LOG_NAME
    data = bytearray(log.read_bytes())
    data[len(data) // 2] ^= 1
    log.write_bytes(data)
    with pytest.raises(InputError, match=r"byte \d+: .*damaged"):
        replay(run)
    assert re.search(r"^ +5  ", capsys.readouterr().out, re.MULTILINE)
    with pytest.raises(TielineError, match="damaged"):
        replay(run, verify=True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"region": "north"}, "no log has a region 'north'; there are 1, 2"),
        ({"round_": 999}, "no message of round 999"),
        ({"solve": 2}, "no solve 2"),
        ({"verify": True, "round_": 1}, "take the whole log"),
    ],
)
def test_what_is_not_there_is_named(run, flags, cause):
    with pytest.raises(InputError, match=cause):
        replay(run, **flags)
