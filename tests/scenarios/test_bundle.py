from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline import InputError
from tieline.scenarios.bundle import folder_name, read_coordinator_bundle, read_region_bundle

GRID = """\
function mpc = north
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 50 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -30 30];
mpc.gencost = [2 0 0 2 20 0];
"""


@given(st.text(min_size=1, max_size=9))
@settings(derandomize=True, max_examples=300)
def test_a_folder_name_is_one_harmless_part_of_a_path_and_gives_the_name_back(name):
    folder = folder_name(name)
    assert unquote(folder) == name
    assert not set(folder) & set("/\\\0$:*?\"'<>|\n")
    assert folder[0] not in ".- "


def test_ordinary_names_are_their_own_folder_names():
    names = ["1", "North East", "Île-de-France", "zone_2.b", "東北"]
    assert list(map(folder_name, names)) == names


def test_long_names_fit_a_file_system_and_stay_apart():
    one, other = folder_name("é" * 300 + "a"), folder_name("é" * 300 + "b")
    assert one != other
    assert len(one.encode()) < 200


def test_an_operator_can_write_a_bundle_by_hand(tmp_path):
    (tmp_path / "region.yaml").write_text("name: 1\n")
    (tmp_path / "grid.m").write_text(GRID)
    (tmp_path / "neighbours.csv").write_text("bus,region\n2,south\n")
    bundle = read_region_bundle(tmp_path)
    assert (bundle.name, bundle.region.far.region) == ("1", ("south",))
    assert bundle.region.grid.buses.pd.tolist() == [0.5]


def test_the_coordinator_needs_only_the_regions_names(tmp_path):
    (tmp_path / "coordinator.yaml").write_text("regions: [1, no]\nmethod: admm\n")
    (tmp_path / "times.csv").write_text("time\n00:00\n00:15\n")
    bundle = read_coordinator_bundle(tmp_path)
    assert (bundle.regions, bundle.times) == (("1", "no"), ("00:00", "00:15"))
    assert bundle.settings.method.name == "admm"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("regions: [a, b, a]", "listed twice"),
        ("regions: [1.10]", "quotes"),
        ("format: 2\nregions: [a]", "upgrade"),
    ],
)
def test_a_bad_coordinator_file_is_refused(tmp_path, text, cause):
    (tmp_path / "coordinator.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_coordinator_bundle(tmp_path)


def test_the_folder_above_a_bundle_points_to_it(tmp_path):
    (tmp_path / "coordinator").mkdir()
    (tmp_path / "coordinator/coordinator.yaml").touch()
    with pytest.raises(InputError, match=r"did you mean .*coordinator\?"):
        read_coordinator_bundle(tmp_path)
