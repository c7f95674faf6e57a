"""The region process: a thin loop round an `Agent`."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tieline.agents.agent import Agent
from tieline.agents.folder import RegionFolder
from tieline.agents.link import CoordinatorLink
from tieline.errors import InputError, TielineError
from tieline.protocol.envelope import Stop
from tieline.protocol.keys import read_agent_keys
from tieline.protocol.log import LogWriter, Unwritable
from tieline.protocol.messages import Introduce, Refusal, Reply, Request
from tieline.protocol.sockets import Dialer
from tieline.scenarios.bundle import REGION_FILE, RegionBundle, read_region_bundle

EXCUSE_S = 10.0  # how long an agent that cannot work looks for a coordinator to tell


def serve_region(bundle: Path, connect: str | None, out: Path | None, say: Callable[[str], None]) -> Stop:
    """Work for the coordinator until it says how the run ended."""
    own = read_region_bundle(bundle)
    endpoint = connect or own.connect
    if endpoint is None:
        raise InputError(f"{bundle / REGION_FILE}: it has no `connect`; add one, or give --connect")
    out = out or bundle
    with closing(Dialer(endpoint, read_agent_keys(bundle))) as dialer, ExitStack() as stack:
        try:
            log = stack.enter_context(closing(LogWriter(out)))
        except Unwritable as error:
            say(f"error: {error}")
            return _excuse(own, dialer, error)
        agent = Agent.of(own, RegionFolder(bundle, out))
        say(f"region {own.name}: waiting up to {own.patience_s:g} s for the coordinator at {endpoint}")

        def handle(request: Request) -> Reply:
            if isinstance(request, Introduce):
                say(f"region {own.name}: joined")
            return agent.handle(request)

        return CoordinatorLink(own.name, dialer, log, own.patience_s).serve(handle)


def _excuse(own: RegionBundle, dialer: Dialer, error: Unwritable) -> Stop:
    """Give the coordinator the reason, so that it does not wait for this region in vain."""
    with suppress(TielineError):
        link = CoordinatorLink(own.name, dialer, None, min(EXCUSE_S, own.patience_s))
        link.serve(lambda _: Refusal(str(error), bad_input=True))
    return Stop(2, f"region {own.name} could not take part: {error}")


def run_agent(bundle: Path, *, connect: str | None = None, out: Path | None = None) -> int:
    return serve_region(bundle, connect, out, lambda _: None).exit_status
