"""The hub and the agents' links over real sockets, with a counter in the place of each solver."""

import errno
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from tieline.agents.connection import CoordinatorConnection
from tieline.coordinator.transport.hub import Hub
from tieline.errors import InputError, TielineError
from tieline.protocol import log
from tieline.protocol.envelope import MAX_MESSAGE_BYTES, Envelope, Hello, Ping, Stop, Stopped, decode, encode
from tieline.protocol.keys import make_keys, make_pair, read_agent_keys, read_coordinator_keys
from tieline.protocol.log import LOG_NAME, LogWriter, read_log
from tieline.protocol.messages import VERSION, Check, Checked, Finish, Load, Loaded, Refusal
from tieline.protocol.sockets import Dialer, Listener

CHECK = Check(np.zeros(1))
OVER = Stop(0, "over")


class Died(Exception):
    pass


class Counter:
    """Answers with the number of requests that it has handled."""

    def __init__(self, dies_at=None, load_mw=10.0):
        self.seen, self.dies_at, self.load_mw = [], dies_at, load_mw

    def __call__(self, request):
        self.seen.append(type(request))
        if len(self.seen) == self.dies_at:
            raise Died
        return Loaded(self.load_mw, 0.0) if isinstance(request, Load) else Checked(float(len(self.seen)))


class Network:
    def __init__(self, root, stack):
        self.root, self.stack, self.news, self.hubs = root, stack, [], []
        make_keys(root / "hub", {name: root / name for name in "ab"})
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.pool = stack.enter_context(ThreadPoolExecutor(4))

    def hub(self, regions="a", patience_s=20.0):
        keys = read_coordinator_keys(self.root / "hub", {"a": "a", "b": "b"})
        self.listener = self.stack.enter_context(closing(Listener(self.endpoint, keys)))
        writer = self.stack.enter_context(closing(LogWriter(self.root / f"hub{len(self.hubs)}")))
        self.hubs.append(
            Hub(regions, self.listener, writer, patience_s, lambda news: self.news.append(str(news)))
        )
        return self.hubs[-1]

    def agent(self, handle, region="a", keys="a", patience_s=3.0, out=None, after=None):
        def serve():
            if after:
                after.exception()
            with (
                closing(Dialer(self.endpoint, read_agent_keys(self.root / keys))) as dialer,
                closing(LogWriter(self.root / (out or keys))) as writer,
            ):
                return CoordinatorConnection(region, dialer, writer, patience_s).serve(handle)

        return self.pool.submit(serve)

    def raw(self, kind, name):
        """A bare socket with the keys of the hub or of a region."""
        context = zmq.Context()
        self.stack.callback(context.destroy, 0)
        raw = context.socket(kind)
        raw.rcvtimeo = 20_000
        if kind == zmq.ROUTER:
            raw.curve_server, raw.curve_secretkey = True, read_coordinator_keys(self.root / name, {}).secret
            raw.bind(self.endpoint)
        else:
            keys = read_agent_keys(self.root / name)
            raw.curve_secretkey, raw.curve_publickey = keys.secret, zmq.curve_public(keys.secret)
            raw.curve_serverkey = keys.coordinator
            raw.connect(self.endpoint)
        return raw

    def finish(self, *agents):
        self.hubs[-1].dismiss(OVER, 20, absent_too=False)
        assert [agent.result(20) for agent in agents] == [OVER] * len(agents)

    def notes(self):
        return [record.content for record in read_log(self.root / "hub0" / LOG_NAME) if record.kind == "note"]


@pytest.fixture
def net(tmp_path):
    with ExitStack() as stack:
        yield Network(tmp_path, stack)


def next_but(raw, chatter):
    while isinstance((envelope := decode(raw.recv_multipart()[-1])).body, chatter):
        pass
    return envelope


def test_agents_may_start_before_or_after_the_coordinator(net):
    early = net.agent(Counter())
    time.sleep(0.1)
    hub = net.hub("ab")
    late = net.agent(Counter(), "b", "b")
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    assert hub.exchange({"a": CHECK, "b": CHECK}) == {"a": Checked(2.0), "b": Checked(1.0)}
    net.finish(early, late)


def test_a_restarted_agent_is_told_again_what_followed_the_last_load(net):
    hub, second = net.hub(), Counter()
    agent = net.agent(second, after=net.agent(Counter(dies_at=5)))
    replies = [hub.exchange({"a": request})["a"] for request in (Load(1), CHECK, Load(2), CHECK, CHECK)]
    assert second.seen == [Load, Check, Check]
    assert replies[-1] == Checked(3.0)
    net.finish(agent)


def test_a_finished_solve_is_not_told_again(net):
    hub, second = net.hub(), Counter()
    agent = net.agent(second, after=net.agent(Counter(dies_at=4)))
    for request in (Load(1), CHECK, Finish("converged", {}, 1, 0.0, 0.0), Load(2)):
        hub.exchange({"a": request})
    assert second.seen == [Load]
    net.finish(agent)


def test_an_agent_that_comes_back_with_other_loads_ends_the_run(net):
    hub = net.hub()
    agent = net.agent(Counter(load_mw=11.0), after=net.agent(Counter(dies_at=2)))
    hub.exchange({"a": Load(1)})
    with pytest.raises(TielineError, match="region a came back with other loads"):
        hub.exchange({"a": CHECK})
    net.finish(agent)


def test_an_agent_serves_a_restarted_coordinator(net):
    agent = net.agent(Counter())
    net.hub().exchange({"a": CHECK})
    net.listener.close()
    assert net.hub().exchange({"a": CHECK}) == {"a": Checked(2.0)}
    net.finish(agent)


def test_an_agent_that_never_joins_is_named(net):
    hub, agent = net.hub("ab", patience_s=1.0), net.agent(Counter())
    with pytest.raises(TielineError, match=r"^region b did not join in 1 s$"):
        hub.exchange({"a": CHECK, "b": CHECK})
    net.finish(agent)


def test_an_agent_that_dies_and_stays_away_is_named(net):
    hub = net.hub(patience_s=1.0)
    net.agent(Counter(dies_at=1))
    with pytest.raises(TielineError, match=r"^region a gave no answer in 1 s$"):
        hub.exchange({"a": CHECK})


@pytest.mark.slow
def test_the_user_hears_sooner_of_an_agent_that_has_not_joined_than_of_a_silent_one(net):
    hub = net.hub("ab", patience_s=4.0)
    net.agent(Counter(dies_at=1))
    with pytest.raises(TielineError, match="in 4 s"):
        hub.exchange({"a": CHECK, "b": CHECK})
    assert net.news == ["waiting up to 4 s for region b"]


def test_an_agent_gives_up_on_a_coordinator_that_stays_away(net):
    with pytest.raises(TielineError, match=r"has been away for 0\.5 s"):
        net.agent(Counter(), patience_s=0.5).result(20)


def test_slow_work_is_not_taken_for_absence(net):
    hub, agent = net.hub(patience_s=1.5), net.agent(lambda _: time.sleep(2.5) or Checked(1.0))
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    net.finish(agent)


def test_a_reply_that_is_not_finite_becomes_a_refusal(net):
    hub, agent = net.hub(), net.agent(lambda _: Checked(np.nan))
    reply = hub.exchange({"a": CHECK})["a"]
    assert isinstance(reply, Refusal)
    assert "Checked.violation: nan is not finite" in reply.reason
    net.finish(agent)


def test_an_unknown_key_is_refused_and_logged(net):
    shutil.copytree(net.root / "a", net.root / "stranger")
    make_pair(net.root / "stranger")
    hub, stranger = net.hub(), net.agent(Counter(load_mw=666.0), keys="stranger")
    agent = net.agent(Counter(), after=stranger)
    assert hub.exchange({"a": Load(1)}) == {"a": Loaded(10.0, 0.0)}
    with pytest.raises(InputError, match="does not know this region's key"):
        stranger.result()
    key = (net.root / "stranger/keys/own.public").read_text().split()[1]
    assert net.notes() == net.news == [f"refused the unknown key {key} from 127.0.0.1"]
    net.finish(agent)


def test_an_agent_does_not_talk_to_a_coordinator_with_another_key(net):
    make_pair(net.root / "hub")
    counter = Counter()
    hub, agent = net.hub(patience_s=1.0), net.agent(counter, patience_s=1.0)
    with pytest.raises(TielineError, match="did not join"):
        hub.exchange({"a": CHECK})
    with pytest.raises(TielineError, match=r"no handshake .* check keys/coordinator\.public"):
        agent.result(20)
    assert counter.seen == []


def test_one_region_cannot_speak_for_another(net):
    hub, impostor = net.hub("ab"), net.agent(Counter(load_mw=666.0), region="a", keys="b")
    agent = net.agent(Counter(), after=impostor)
    assert hub.exchange({"a": Load(1)}) == {"a": Loaded(10.0, 0.0)}
    assert impostor.result().exit_status == 2
    assert net.notes() == ["refused an agent: the key of region b is not that of 'a'"]
    net.finish(agent)


def test_the_newer_of_two_agents_takes_over(net):
    hub, older = net.hub(), net.agent(Counter())
    hub.exchange({"a": Load(1)})
    newer = net.agent(Counter(), out="elsewhere")
    while not older.done():
        hub.exchange({"a": Load(1)})
    assert older.result() == Stop(1, "another agent has taken over this region")
    net.finish(newer)


def test_the_coordinator_names_a_region_of_another_version(net):
    hub = net.hub()
    net.raw(zmq.DEALER, "a").send(msgpack.packb([VERSION + 1, "a"]))
    with pytest.raises(InputError, match=f"region a: it speaks protocol version {VERSION + 1}"):
        hub.exchange({"a": CHECK})


def test_an_agent_names_a_coordinator_of_another_version(net):
    raw, agent = net.raw(zmq.ROUTER, "hub"), net.agent(Counter())
    raw.send_multipart([raw.recv_multipart()[0], msgpack.packb([VERSION + 1, "a"])])
    with pytest.raises(InputError, match=f"it speaks protocol version {VERSION + 1}"):
        agent.result(20)


def test_the_coordinator_refuses_bad_and_stale_replies_and_takes_the_good_one(net):
    hub, raw = net.hub(), net.raw(zmq.DEALER, "a")

    def misbehave():
        raw.send(encode(Envelope("a", 0, 0, Hello(busy=False))))
        asked = next_but(raw, Ping)
        wrong = encode(Envelope("a", asked.session, asked.number, Checked(666.0)))
        fields = vars(Checked(np.nan))
        raw.send(b"\xc1")
        raw.send_multipart([wrong, wrong])
        raw.send(msgpack.packb([VERSION, "a", asked.session, asked.number, "Checked", fields]))
        raw.send(encode(Envelope("a", asked.session + 1, asked.number, Checked(666.0))))
        raw.send(encode(Envelope("a", asked.session, asked.number + 1, Checked(666.0))))
        raw.send(encode(Envelope("a", asked.session, asked.number, CHECK)))
        raw.send(encode(Envelope("a", asked.session, asked.number, Checked(1.0))))

    net.pool.submit(misbehave)
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    causes = ["msgpack", "several frames", "not finite", "only a coordinator sends Check"]
    assert all(cause in note for cause, note in zip(causes, net.notes(), strict=True))


def test_an_oversized_message_costs_its_sender_the_connection_and_no_one_else_anything(net):
    hub, raw = net.hub("ab"), net.raw(zmq.DEALER, "b")
    events = raw.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    raw.send(bytes(MAX_MESSAGE_BYTES + 1000))
    agent = net.agent(Counter(), after=net.pool.submit(events.poll, 20_000))
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    assert events.poll(0)
    raw.disable_monitor()
    net.finish(agent)


def test_an_agent_handles_a_request_once_and_ignores_bad_and_stale_ones(net):
    raw, counter = net.raw(zmq.ROUTER, "hub"), Counter()
    agent, route = net.agent(counter), raw.recv_multipart()[0]

    def send(*messages):
        for message in messages:
            raw.send_multipart([route, message if isinstance(message, bytes) else encode(Envelope(*message))])
        answer = next_but(raw, Hello)
        return answer.session, answer.number, answer.body

    assert send(("a", 7, 1, CHECK)) == (7, 1, Checked(1.0))
    assert send(("a", 7, 1, CHECK)) == (7, 1, Checked(1.0))
    assert send(b"\xc1", ("b", 7, 5, CHECK), ("a", 7, 2, CHECK)) == (7, 2, Checked(2.0))
    assert send(("a", 7, 1, CHECK), ("a", 8, 1, CHECK)) == (8, 1, Checked(3.0))
    assert send(("a", 7, 3, CHECK), ("a", 7, 0, Stop(1, "stale")), ("a", 8, 0, OVER)) == (8, 0, Stopped())
    assert agent.result(20) == OVER
    assert len(counter.seen) == 3


def test_a_lost_request_and_a_lost_farewell_are_sent_again(net):
    hub, raw = net.hub(), net.raw(zmq.DEALER, "a")

    def lose_the_first_of_each():
        for _ in range(2):
            raw.send(encode(Envelope("a", 0, 0, Hello(busy=False))))
            asked = next_but(raw, Ping)
        raw.send(encode(Envelope("a", asked.session, asked.number, Checked(1.0))))
        heard = [next_but(raw, Ping).body for _ in range(2)]
        raw.send(encode(Envelope("a", asked.session, 0, Stopped())))
        return heard

    forgetful = net.pool.submit(lose_the_first_of_each)
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    hub.dismiss(OVER, 20, absent_too=True)
    assert forgetful.result(20) == [OVER, OVER]


def test_a_regions_reason_for_refusing_reaches_no_other_region(net):
    hub = net.hub("ab")
    refusing = net.agent(lambda _: Refusal("loads.csv, line 2: 31,5 MW", bad_input=True))
    other = net.agent(Counter(), "b", "b")
    stop = Stop(2, f"region a: {hub.exchange({'a': CHECK, 'b': CHECK})['a'].reason}")
    hub.dismiss(stop, 20, absent_too=False)
    assert refusing.result(20) == stop
    assert other.result(20) == Stop(2, "region a could not go on")


def test_a_log_that_fills_its_disk_becomes_a_refusal(net, monkeypatch):
    hub, agent = net.hub(), net.agent(Counter())
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    append = log._append

    def fail(file, data):
        if Path(file.name).parent.name == "a":
            raise OSError(errno.ENOSPC, "No space left on device")
        append(file, data)

    monkeypatch.setattr(log, "_append", fail)
    reason = f"{net.root / 'a' / LOG_NAME}: cannot write it: No space left on device"
    assert hub.exchange({"a": CHECK}) == {"a": Refusal(reason, bad_input=True)}
    net.finish(agent)


def test_a_request_is_sent_again_only_if_a_later_ping_shows_that_it_was_lost(net):
    hub, raw = net.hub(), net.raw(zmq.DEALER, "a")

    def greet(ping):
        raw.send(encode(Envelope("a", 0, 0, Hello(False, ping))))

    def answer_late():
        greet(None)
        asked = next_but(raw, Ping)
        greet(0)
        heard = [decode(raw.recv()).body for _ in range(2)]
        greet(heard[0].serial)
        greet(heard[1].serial)
        assert next_but(raw, Ping).number == asked.number
        heard.append(decode(raw.recv()).body)
        raw.send(encode(Envelope("a", asked.session, asked.number, Checked(1.0))))
        return heard

    late = net.pool.submit(answer_late)
    assert hub.exchange({"a": CHECK}) == {"a": Checked(1.0)}
    assert list(map(type, late.result())) == [Ping] * 3


def test_listening_never_deletes_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="a file is in the way"):
        Listener(f"ipc://{tmp_path}/notes", None)
    assert (tmp_path / "notes").read_text() == "mine"
