import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.errors import InputError
from tieline.formats import shelf
from tieline.formats.shelf import Shelf


@pytest.fixture(autouse=True, scope="module")
def small_packs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shelf, "MOST_LOOSE", 4)
        yield


@given(st.lists(st.tuples(st.sampled_from("abcdefghi"), st.binary(max_size=5), st.booleans()), max_size=25))
def test_what_was_written_last_is_read_whoever_wrote_it(tmp_path_factory, writes):
    folder, expected = tmp_path_factory.mktemp("shelf"), {}
    writer, reader = Shelf(folder, ".x"), Shelf(folder, ".x")
    for name, content, restart in writes:
        writer = Shelf(folder, ".x") if restart else writer
        writer.write(name, content)
        expected[name] = content
        assert {name: reader.read(name) for name in reader.names()} == expected
    assert len(list(folder.glob("*.x"))) < 4


def test_a_damaged_pack_is_named_and_deleting_it_loses_only_its_own(tmp_path):
    kept = Shelf(tmp_path, ".x")
    for name in "abcdefghi":
        kept.write(name, b"1")
    (tmp_path / "pack-000001.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"pack-000001\.zip: it is damaged"):
        Shelf(tmp_path, ".x").names()
    (tmp_path / "pack-000001.zip").unlink()
    assert kept.names() == list("efghi")
