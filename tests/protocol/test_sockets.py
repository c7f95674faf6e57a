import random
import socket
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from tieline.errors import InputError
from tieline.protocol import intake, sockets
from tieline.protocol.envelope import MAX_MESSAGE_BYTES
from tieline.protocol.keys import make_keys, read_agent_keys, read_coordinator_keys
from tieline.protocol.pieces import MAX_FRAME_BYTES, PIECE_BYTES, Assembly, frames_of
from tieline.protocol.sockets import Dialer, Listener, Refused


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def linked(stack, bind, connect):
    listener = stack.enter_context(closing(Listener(bind, None)))
    dialer = stack.enter_context(closing(Dialer(connect, None)))
    assert dialer.receive(20) is Dialer.CONNECTED
    return listener, dialer


def delivery(listener):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        for arrival in listener.receive(1):
            return arrival
    pytest.fail("nothing arrived")


@given(st.integers(1, 4), st.integers(-2, 2), st.integers(0, 9))
def test_a_message_survives_its_pieces_and_one_that_lacks_a_piece_is_never_delivered(count, odd, seed):
    message = b"\x96" + random.Random(seed).randbytes(count * PIECE_BYTES + odd)
    frames, assembly = list(frames_of(message)), Assembly()
    assert max(map(len, frames)) <= MAX_FRAME_BYTES
    assert not any(assembly.add(frame) for at, frame in enumerate(frames) if at != seed % len(frames))
    assert [assembly.add(frame) for frame in frames] == [None] * (len(frames) - 1) + [message]


def test_the_longest_message_crosses(stack, tmp_path):
    listener, dialer = linked(stack, f"ipc://{tmp_path}/s", f"ipc://{tmp_path}/s")
    message = bytes(MAX_MESSAGE_BYTES)
    dialer.send(message)
    arrival = delivery(listener)
    assert listener.send(arrival.route, arrival.data)
    assert dialer.receive(30) == message


def test_a_message_that_outlasts_the_heartbeats_timeout_arrives(stack, monkeypatch):
    monkeypatch.setattr(sockets, "DEAD_LINK_S", 1.0)
    port, relay = free_port(), stack.enter_context(socket.create_server(("127.0.0.1", 0)))

    def carry(source, sink):
        with suppress(OSError):
            while data := source.recv(4096):
                sink.sendall(data)
                time.sleep(len(data) / 400_000)

    def relay_one_connection():
        near = stack.enter_context(relay.accept()[0])
        far = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        threading.Thread(target=carry, args=(near, far), daemon=True).start()
        carry(far, near)

    threading.Thread(target=relay_one_connection, daemon=True).start()
    listener, dialer = linked(stack, f"tcp://127.0.0.1:{port}", f"tcp://127.0.0.1:{relay.getsockname()[1]}")
    dialer.send(bytes(1_000_000))
    assert delivery(listener).data == bytes(1_000_000)


def test_a_peer_that_sends_without_pause_is_made_to_wait(stack, tmp_path):
    listener = stack.enter_context(closing(Listener(f"ipc://{tmp_path}/s", None)))
    context = zmq.Context()
    stack.callback(context.destroy, 0)
    flood = context.socket(zmq.DEALER)
    flood.sndhwm, flood.sndtimeo, flood.linger = 1, 300, 0
    flood.connect(listener.endpoint)
    flood.send(b"first")
    delivery(listener)
    with pytest.raises(zmq.Again):
        for _ in range(4 * 2**20 // PIECE_BYTES):
            flood.send(bytes(PIECE_BYTES))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a connection's bytes")
def test_a_peer_that_ties_frames_together_without_end_is_cut_off(stack, monkeypatch):
    monkeypatch.setattr(intake, "MOST_UNREAD_BYTES", 2**20)
    port = free_port()
    listener = stack.enter_context(closing(Listener(f"tcp://127.0.0.1:{port}", None)))
    flood = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
    # ZeroMQ would not send such a thing, so its greeting and its frames are spelled out.
    ready = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
    flood.sendall(b"\xff" + bytes(8) + b"\x7f\x03\0NULL".ljust(55, b"\0") + bytes([4, len(ready)]) + ready)
    with flood.makefile("rb") as greeting:
        assert b"ROUTER" in greeting.read(100)
    arrivals, frame = [], b"\x03" + PIECE_BYTES.to_bytes(8) + bytes(PIECE_BYTES)
    with pytest.raises(ConnectionError):
        for _ in range(4000):
            flood.sendall(frame)
            arrivals += listener.receive(0.001)
    assert arrivals == [Refused("a message of endless frames")]


def test_every_interface_includes_ipv6(stack, tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    port = free_port()
    make_keys(tmp_path / "hub", {"a": tmp_path / "a"})
    keys = read_coordinator_keys(tmp_path / "hub", {"a": "a"})
    listener = stack.enter_context(closing(Listener(f"tcp://*:{port}", keys)))
    for host in ("[::1]", "127.0.0.1"):
        dialer = stack.enter_context(closing(Dialer(f"tcp://{host}:{port}", read_agent_keys(tmp_path / "a"))))
        for _ in range(200):
            list(listener.receive(0.05))  # which admits the key
            if dialer.receive(0.05) is Dialer.CONNECTED:
                break
        dialer.send(host.encode())
        assert delivery(listener).data == host.encode()


def test_a_second_listener_on_a_live_path_is_refused_and_the_first_goes_on(stack, tmp_path):
    endpoint = f"ipc://{tmp_path}/s"
    first = stack.enter_context(closing(Listener(endpoint, None)))
    with pytest.raises(InputError, match="another process does"):
        Listener(endpoint, None)
    dialer = stack.enter_context(closing(Dialer(endpoint, None)))
    assert dialer.receive(20) is Dialer.CONNECTED
    dialer.send(b"still there")
    assert delivery(first).data == b"still there"


def test_the_socket_of_a_killed_listener_is_no_obstacle(stack, tmp_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(f"{tmp_path}/s")
    linked(stack, f"ipc://{tmp_path}/s", f"ipc://{tmp_path}/s")
