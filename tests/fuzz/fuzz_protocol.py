"""Fuzzes the decoder and the log reader with atheris, starting from the messages of a real run.

tieline solve case14_ieee --regions 2 --max-rounds 2 --out runs/seed
python tests/fuzz/fuzz_protocol.py decoder|log runs/seed/coordinator/messages.log -max_total_time=60
"""

import io
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["tieline"]):
    from tieline.errors import InputError, TielineWarning
    from tieline.protocol.codec import Malformed, pack
    from tieline.protocol.compare import first_difference
    from tieline.protocol.envelope import Envelope, decode, encode
    from tieline.protocol.log import TITLE, frame, read_log, read_records


def decoder(data):
    try:
        envelope = decode(data)
    except Malformed:
        return
    assert first_difference(envelope, decode(encode(envelope))) is None


def log(data):
    # No fuzzer guesses a checksum, so the data also stands in a record whose sums are right.
    for content in (data, TITLE + data, TITLE + frame(data)):
        with suppress(InputError):
            list(read_records(io.BytesIO(content), "log"))


def seeds(target, path):
    for record in read_log(path):
        if isinstance(record.content, Envelope):
            message = encode(record.content)
            content = pack((record.kind, record.time, message))
            yield from [message] if target is decoder else [content, TITLE + frame(content)]


if __name__ == "__main__":
    program, name, real_log, *options = sys.argv
    target = {"decoder": decoder, "log": log}[name]
    warnings.simplefilter("ignore", TielineWarning)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds(target, Path(real_log))):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([program, corpus, *options], target)
        atheris.Fuzz()
