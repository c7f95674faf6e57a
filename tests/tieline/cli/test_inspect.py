import json

import pytest
from typer.testing import CliRunner

from tieline import InputError
from tieline.cli import app
from tieline.formats.pglib import find


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)])


def test_the_three_area_system_has_its_published_sizes_and_five_ties():
    found = json.loads(inspect("case73_ieee_rts", "--json").stdout)
    assert [size["in_service"] for size in found["sizes"]] == [73, 99, 120, 0]
    assert [(region["buses"], region["load_mw"]) for region in found["regions"]] == [
        (24, pytest.approx(2850)),
        (24, pytest.approx(2850)),
        (25, pytest.approx(2850)),
    ]
    ties = {tie for border in found["borders"] for tie in border["ties"]}
    assert ties == {"107-203", "113-215", "123-217", "325-121", "318-223"}
    assert "5 ties" in inspect("case73_ieee_rts").stdout


def test_all_faults_come_at_once(tmp_path):
    text = find("case14_ieee").read_text()
    (tmp_path / "bad.m").write_text(
        text.replace("\t13\t 14\t", "\t13\t 9001\t").replace("\t8\t 0.0\t 9.0", "\t88\t 0.0\t 9.0")
    )
    (tmp_path / "loads.csv").write_text("bus,pd_mw,qd_mvar\n3,much,1\n")
    done = inspect(tmp_path / "bad.m", "--loads", tmp_path / "loads.csv")
    assert isinstance(done.exception, InputError)
    assert all(word in str(done.exception) for word in ("9001", "88", "much"))
    assert "3 faults" in done.stdout


def test_a_shortfall_is_foreseen():
    done = inspect("case14_ieee", "--scale", 3)
    assert done.exit_code == 0
    assert "378.0 MW short" in done.stderr


def test_a_regions_own_bundle_shows_its_ties_and_checks_its_conditions(tmp_path):
    assert CliRunner().invoke(app, ["split", "case73_ieee_rts", "--out", str(tmp_path)]).exit_code == 0
    bundle = tmp_path / "regions/1"
    for source in (bundle, bundle / "grid.m"):
        found = json.loads(inspect(source, "--json").stdout)
        assert (found["faults"], found["regions"][0]["load_mw"]) == ([], pytest.approx(2850))
        assert [len(border["ties"]) for border in found["borders"]] == [3, 1]
    (bundle / "loads.csv").write_text("bus,pd_mw,qd_mvar\n201,1,1\n")
    assert "loads.csv, line 2: this region has no bus 201" in str(inspect(bundle).exception)
