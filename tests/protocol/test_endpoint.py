import pytest

from tieline.errors import InputError
from tieline.protocol.endpoint import checked_endpoint


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.1:5555", "tcp://[::1]:5555", "ipc:///run/tieline"])
def test_a_link_on_this_machine_needs_no_keys(endpoint):
    assert checked_endpoint(endpoint, has_keys=False) == endpoint


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example.org"])
def test_any_other_link_does(host):
    assert checked_endpoint(f"tcp://{host}:5555", has_keys=True) == f"tcp://{host}:5555"
    with pytest.raises(InputError, match="needs keys"):
        checked_endpoint(f"tcp://{host}:5555", has_keys=False)


def test_the_usual_shorthand_is_understood():
    assert checked_endpoint("localhost:5555", has_keys=False) == "tcp://127.0.0.1:5555"


@pytest.mark.parametrize("endpoint", ["", "5555", "tcp://host", "http://host:80", "host:0", "host:65536"])
def test_anything_else_is_refused(endpoint):
    with pytest.raises(InputError, match="write tcp://HOST:PORT"):
        checked_endpoint(endpoint, has_keys=True)
