"""Where a coordinator listens, or an agent connects."""

import ipaddress
import re

from tieline.errors import InputError


def checked_endpoint(endpoint: str, *, has_keys: bool) -> str:
    """The endpoint as ZeroMQ wants it. Without keys, it must not lead off this machine."""
    if re.fullmatch(r"ipc://.+", endpoint):
        return endpoint
    found = re.fullmatch(r"(?:tcp://)?([\w.*-]+|\[[\w:.%]+\]):([0-9]{1,5})", endpoint)
    if not found or not 0 < int(found[2]) < 2**16:
        raise InputError(f"{endpoint!r} is not an endpoint: write tcp://HOST:PORT or ipc://PATH")
    host = "127.0.0.1" if found[1] == "localhost" else found[1]
    if not has_keys and not _is_loopback(host):
        raise InputError(
            f"{endpoint}: a link beyond loopback needs keys, and the bundle has none; see `tieline keys`"
        )
    return f"tcp://{host}:{found[2]}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
