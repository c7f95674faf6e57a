import io
import warnings
from contextlib import closing

import pytest

from tieline.errors import InputError, TielineWarning
from tieline.protocol.codec import pack
from tieline.protocol.envelope import Envelope, encode
from tieline.protocol.log import LOG_NAME, MAX_NOTES, OLD_LOGS, LogWriter, frame, read_log, read_records
from tieline.protocol.messages import Checked, Introduce, Load, Prepare

BODIES = [Introduce(), Prepare("admm", "ac", "ports", 1.0), Load(1), Checked(0.5)]


def write(log, bodies):
    for number, body in enumerate(bodies, 1):
        envelope = Envelope("north", 7, number, body)
        log.write_message("received", envelope, encode(envelope))


def bodies_in(records):
    return [record.content.body for record in records if record.kind == "received"]


@pytest.fixture
def data(tmp_path):
    with closing(LogWriter(tmp_path)) as log:
        write(log, BODIES)
    return (tmp_path / LOG_NAME).read_bytes()


def test_a_log_cut_anywhere_is_read_up_to_its_last_whole_record(data):
    silent = []
    for size in range(data.index(b"\n") + 1, len(data) + 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TielineWarning)
            found = bodies_in(read_records(io.BytesIO(data[:size]), "log"))
        if not caught:
            silent.append(found)
        assert found == silent[-1]
    assert silent == [BODIES[:count] for count in range(len(BODIES) + 1)]


def test_any_damaged_byte_is_detected(data):
    for place in range(len(data)):
        damaged = bytearray(data)
        damaged[place] ^= 0x10
        with pytest.raises(InputError, match=r"damaged|not a Tieline message log"):
            list(read_records(io.BytesIO(damaged), "log"))


def test_a_newer_format_is_refused(data):
    with pytest.raises(InputError, match="log format 2, and this Tieline reads format 1"):
        list(read_records(io.BytesIO(data.replace(b"log 1", b"log 2")), "log"))


def test_a_whole_record_of_a_malformed_message_is_refused_by_place(data):
    with pytest.raises(InputError, match=f"log, byte {len(data)}: .*msgpack"):
        list(read_records(io.BytesIO(data + frame(pack(("sent", 0.0, b"\xc1")))), "log"))


def test_a_restart_keeps_the_last_few_logs(tmp_path):
    for run in range(OLD_LOGS + 3):
        with closing(LogWriter(tmp_path)) as log:
            write(log, [Load(run)])
    kept = [bodies_in(read_log(path)) for path in sorted(tmp_path.iterdir())]
    assert kept == [[Load(run)] for run in range(OLD_LOGS + 2, 1, -1)]


def test_a_log_that_is_turned_over_repeats_what_outlasts_a_solve(tmp_path):
    with closing(LogWriter(tmp_path)) as log:
        write(log, BODIES)
        log.turn_over()
    assert bodies_in(read_log(tmp_path / LOG_NAME)) == BODIES[:2]


def test_a_second_process_cannot_write_in_the_same_folder(tmp_path):
    with closing(LogWriter(tmp_path)), pytest.raises(InputError, match="another Tieline process"):
        LogWriter(tmp_path)
    LogWriter(tmp_path).close()


def test_a_process_that_never_got_to_work_leaves_the_log_before(tmp_path, data):
    LogWriter(tmp_path).close()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data]


def test_repeated_and_endless_notes_are_not_written(tmp_path):
    with closing(LogWriter(tmp_path)) as log:
        for count in range(4 * MAX_NOTES):
            log.note(f"refused key {count // 2}")
    assert len(list(read_log(tmp_path / LOG_NAME))) == MAX_NOTES
