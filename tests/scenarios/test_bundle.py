import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline import InputError, Result
from tieline.scenarios.bundle import folder_name, read_coordinator_bundle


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


def test_the_coordinator_needs_only_the_regions_names(tmp_path):
    (tmp_path / "coordinator.yaml").write_text("regions: [1.10, no]\nmethod: admm\n")
    (tmp_path / "times.csv").write_text("time\n00:00\n00:15\n")
    bundle = read_coordinator_bundle(tmp_path)
    assert (bundle.regions, bundle.times) == (("1.10", "no"), ("00:00", "00:15"))
    assert bundle.settings.method.name == "admm"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("regions: [a, b, a]", "listed twice"),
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


def test_the_manuals_two_regions_by_hand_cost_what_it_says(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/bundles.md").read_text()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name, content in re.findall(r"```\w+\n[#%] (\S+)\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content.replace("5570", str(port)))
    with ExitStack() as stack:
        processes = []
        for command in ("agent north", "agent south", "coordinator control"):
            process = subprocess.Popen([sys.executable, "-m", "tieline", *command.split()], cwd=tmp_path)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        assert [process.wait(120) for process in processes] == [0, 0, 0]
    assert Result.load(tmp_path / "control").objective == pytest.approx(4500, rel=1e-4)
