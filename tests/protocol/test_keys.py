import shutil

import pytest
import zmq

from tieline.errors import InputError, TielineWarning
from tieline.protocol.keys import make_keys, read_agent_keys, read_coordinator_keys

FOLDERS = {"north": "north", "south/east": "south%2Feast"}


@pytest.fixture
def root(tmp_path):
    make_keys(tmp_path / "hub", {name: tmp_path / folder for name, folder in FOLDERS.items()})
    return tmp_path


def test_each_side_holds_the_public_half_of_the_others_secret(root):
    hub = read_coordinator_keys(root / "hub", FOLDERS)
    for name, folder in FOLDERS.items():
        agent = read_agent_keys(root / folder)
        assert hub.regions[zmq.curve_public(agent.secret)] == name
        assert agent.coordinator == zmq.curve_public(hub.secret)
        assert agent.secret.decode() not in repr(agent)


def test_keys_are_for_their_owner_alone(root):
    assert {path.stat().st_mode & 0o777 for path in root.rglob("*.secret")} == {0o600}
    (root / "north/keys/own.secret").chmod(0o644)
    with pytest.warns(TielineWarning, match="others can read"):
        read_agent_keys(root / "north")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_survives_a_windows_editor(root, encoding):
    before, path = read_agent_keys(root / "north"), root / "north/keys/coordinator.public"
    path.write_text(f"\r\n{path.read_text().strip()} \r\n", encoding)
    assert read_agent_keys(root / "north") == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("public", "secret"), "this is a secret key, and a public key belongs"),
        (lambda text: text.replace("key-1", "key-2"), "key format 2"),
        (lambda text: text[:-5], "not a Tieline key"),
    ],
)
def test_a_wrong_key_file_is_named(root, change, cause):
    path = root / "north/keys/coordinator.public"
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=f"coordinator.public: .*{cause}"):
        read_agent_keys(root / "north")


def test_a_missing_key_never_means_a_link_in_the_clear(root):
    (root / "north/keys/own.secret").unlink()
    with pytest.raises(InputError, match=r"own\.secret: cannot read"):
        read_agent_keys(root / "north")


def test_two_regions_cannot_share_a_key(root):
    shutil.copy(root / "north/keys/own.public", root / "hub/keys/regions/south%2Feast.public")
    with pytest.raises(InputError, match="north and south/east have the same key"):
        read_coordinator_keys(root / "hub", FOLDERS)
