"""Where ZeroMQ alone would never get through: after a stranger, and past a name's first address."""

import asyncio
import socket
import threading
from contextlib import ExitStack, asynccontextmanager, closing

import numpy as np
import pytest
import zmq
from support.gateway import HTTP, Gateway, greeting, ready
from support.hosts import PLANT, hold, simulated, write_scenario
from support.marks import further
from support.processes import event, free_port, reach, same_numbers

import dualcast
from dualcast.core.model.plan import link_keys
from dualcast.core.protocol.codec import encode
from dualcast.core.protocol.messages import ECHO, Beat, Duals
from dualcast.core.record.reader import Record
from dualcast.core.transport import channel, uplink
from dualcast.core.transport import monitor as lookout
from dualcast.core.transport.address import Address, address_of, listen
from dualcast.core.transport.keys import load_keys, make_keys
from dualcast.node.runtime.echo import start_echo
from dualcast.node.runtime.peers import Peers

OVERLONG = b"\x02" + (1 << 40).to_bytes(8)  # how such a frame begins
STRANGERS = [
    pytest.param(True, HTTP, id="keys-http"),
    pytest.param(True, greeting(b"PLAIN"), id="keys-mechanism"),
    pytest.param(False, HTTP, id="http"),
    pytest.param(False, greeting(b"PLAIN"), id="mechanism"),
    pytest.param(False, ready(b"PUB"), id="kind"),
]
FROM_0_TO_1 = link_keys(np.array([0]), np.array([1])).tobytes()
LOOPBACK = Address("127.0.0.1", 0)


@pytest.fixture
def keys_of(tmp_path, secure):
    make_keys(tmp_path / "keys", 2)
    return lambda role: load_keys(tmp_path / "keys", role) if secure else None


async def eventually(condition, meanwhile=lambda: None):
    async with asyncio.timeout(20):
        while not condition():
            meanwhile()
            await asyncio.sleep(0.01)


class Pinger:
    """In the broker's place. It pings a client and its echo, and notes who answers."""

    def __init__(self, context, keys, address=LOOPBACK):
        listener = listen(address, False)
        self.port, self.heard = address_of(listener).port, set()
        self.router = channel.make_socket(context, zmq.ROUTER)
        self.router.router_handover = True
        self._doorman = keys and channel.Doorman(context, keys.listed, print)
        channel.serve(self.router, listener, keys)

    async def reaches(self, client, delivered, text):
        def ping():
            client.send(Beat(text))
            for token in (client.token, client.token + ECHO):
                self.router.send_multipart([token, encode(Beat(text))])
            while self.router.poll(0):
                self.heard.add(tuple(self.router.recv_multipart()))

        both = {(token, encode(Beat(text))) for token in (client.token, client.token + ECHO)}
        await eventually(lambda: both <= self.heard and Beat(text) in delivered, ping)

    def close(self):
        self.router.close()
        if self._doorman:
            self._doorman.reader.close()


@asynccontextmanager
async def linked(keys_of, answer=None):
    with (
        channel.make_context() as theirs,
        channel.make_context() as ours,
        closing(Pinger(theirs, keys_of("broker"))) as broker,
        Gateway(broker.port, answer) as gateway,
    ):
        address, delivered = Address("127.0.0.1", gateway.port), []
        client = uplink.Uplink(ours, address, keys_of("node-0"), delivered.append)
        with closing(client):
            start_echo(client)
            yield broker, gateway, client, delivered


@pytest.mark.parametrize(("secure", "answer"), STRANGERS)
async def test_a_client_and_its_echo_outlast_a_stranger(keys_of, answer, monkeypatch):
    monkeypatch.setattr(lookout, "REDIAL_SECONDS", 0.03)
    async with linked(keys_of, answer) as (broker, gateway, client, delivered):
        for when in ("before first contact", "later"):
            await eventually(lambda: gateway.answered >= 6)
            gateway.answer = None
            await broker.reaches(client, delivered, when)
            gateway.cut(answer)
    assert None not in delivered  # which would pass for a sign of the broker's life
    assert "echo" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("secure", [False, True])
async def test_a_client_and_its_echo_outlast_an_overlong_frame(keys_of, monkeypatch, caplog):
    monkeypatch.setattr(uplink, "LARGEST", 1000)
    monkeypatch.setattr(uplink.log, "handlers", [caplog.handler])
    caplog.set_level("INFO", uplink.log.name)
    async with linked(keys_of) as (broker, _, client, delivered):
        await broker.reaches(client, delivered, "before")
        for token in (client.token, client.token + ECHO):
            broker.router.send_multipart([token, bytes(2000)])
        await broker.reaches(client, delivered, "after")
    assert "sent a frame that is broken, or over" in caplog.text


@pytest.mark.parametrize(
    ("secure", "answer"),
    [*STRANGERS, pytest.param(False, ready(b"PULL") + OVERLONG, id="overlong")],
)
async def test_a_link_between_nodes_outlasts_a_stranger(keys_of, secure, answer):
    listed = keys_of("broker").of_nodes(2) if secure else {}
    listeners, heard, reports = [listen(LOOPBACK, False) for _ in range(2)], [], []

    def peers(node, context):
        keys = keys_of(f"node-{node}")
        return Peers(context, listeners[node], keys, listed, 1000, heard.append, reports.append)

    def play(t):
        sender.probe(1)  # as the broker has it do after each miss
        sender.send(1, encode(Duals(b"run", t, FROM_0_TO_1, b"")))

    with (
        Gateway(address_of(listeners[1]).port, answer) as gateway,
        channel.make_context() as ours,
        channel.make_context() as theirs,
        closing(peers(0, ours)) as sender,
        closing(peers(1, theirs)),
    ):
        sender.meet({"1": gateway.address})
        for t in (1, 2):
            await eventually(lambda: gateway.answered >= 3, lambda: play(0))
            gateway.answer = None
            await eventually(lambda t=t: t in [each.t for each in heard], lambda t=t: play(t))
            gateway.cut(answer)
        gateway.cut()
        await eventually(lambda: heard[-1].t == 3, lambda: play(3))
        connections = gateway.passed
        sender.send(1, bytes(2000))  # more than the receiver takes
        await eventually(lambda: heard[-1].t == 4, lambda: play(4))
        assert gateway.passed == connections + 1  # the sound link was left alone
    causes = {report.cause for report in reports}
    assert causes == ({"what answers there is no dualcast node"} if answer == HTTP else set())


@pytest.fixture
def name(monkeypatch):
    """The addresses that moving.test gives, for the test to change."""
    hosts, real = [], socket.getaddrinfo

    def look_up(host, *rest, **options):
        if host == "moving.test" and not hosts:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        asked = list(hosts) if host == "moving.test" else [host]
        return [entry for each in asked for entry in real(each, *rest, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return hosts


def obstruct(stack, how, address):
    """Make an address refuse, swallow all packets, or take connections and say nothing."""
    if how != "refused":
        stack.enter_context(server := listen(address, False)).listen(0 if how == "hole" else 99)
    if how == "hole":  # a full backlog drops what else comes
        stack.enter_context(socket.create_connection(server.getsockname()[:2]))


OBSTACLES = [
    ("refused", "::1", "127.0.0.1", False),
    ("hole", "::1", "127.0.0.1", True),
    ("refused", "127.0.0.1", "::1", True),
    ("hole", "127.0.0.1", "::1", False),
    ("silent", "127.0.0.1", "::1", False),
]


@pytest.mark.parametrize(("how", "bad", "good", "secure"), OBSTACLES)
async def test_a_client_and_its_echo_follow_a_name(keys_of, name, how, bad, good):
    name[:], port, delivered = [bad, good], free_port(), []
    with ExitStack() as stack, channel.make_context() as ours:
        obstruct(stack, how, Address(bad, port))
        address = Address("moving.test", port)
        with closing(uplink.Uplink(ours, address, keys_of("node-0"), delivered.append)) as client:
            start_echo(client)
            for host in (good, "127.0.0.3"):  # each broker starts after the client
                name[1] = host
                with (
                    channel.make_context() as theirs,
                    closing(Pinger(theirs, keys_of("broker"), Address(host, port))) as broker,
                ):
                    await broker.reaches(client, delivered, host)
                    assert client.reached == (host, port)


@pytest.mark.parametrize(("how", "bad", "good", "secure"), OBSTACLES)
async def test_a_link_between_nodes_follows_a_name(keys_of, secure, name, how, bad, good):
    listed = keys_of("broker").of_nodes(2) if secure else {}
    name[:], port, heard, reports = [bad, good], free_port(), [], []

    def peers(node, context, address):
        listener, keys = listen(address, False), keys_of(f"node-{node}")
        return closing(Peers(context, listener, keys, listed, 1000, heard.append, reports.append))

    def send(t):
        sender.send(1, encode(Duals(b"run", t, FROM_0_TO_1, b"")))

    with ExitStack() as stack, channel.make_context() as ours, peers(0, ours, LOOPBACK) as sender:
        obstruct(stack, how, Address(bad, port))
        sender.meet({"1": f"moving.test:{port}"})
        with channel.make_context() as theirs, peers(1, theirs, Address(good, port)):
            send(1), send(2)  # once each: nothing is lost while the addresses are tried
            await eventually(lambda: [each.t for each in heard] == [1, 2])
        name.clear()
        sender.probe(1)
        await eventually(lambda: reports)
        name[:] = [bad, "127.0.0.3"]
        with channel.make_context() as theirs, peers(1, theirs, Address("127.0.0.3", port)):
            await eventually(lambda: heard[-1].t == 3, lambda: send(3))
    assert [report.cause for report in reports] == ["the name does not resolve"]


@pytest.mark.further
def test_a_run_outlasts_a_proxy_at_its_start_and_while_its_broker_restarts(tmp_path, processes):
    make_keys(tmp_path / "keys", 2)
    scenario, run, go_on = write_scenario(tmp_path), tmp_path / "run", hold(tmp_path, 5)
    with Gateway(answer=HTTP) as gateway:
        shared = "--broker", gateway.address, "--keys", "keys"
        members = [processes.start("node", "--id", node, *PLANT, *shared) for node in (0, 1)]
        members.append(processes.start("topology", *shared))
        status = processes.start("status", *shared)
        for process in members:
            process.says("is no dualcast broker, or not yet")

        def start_broker(*arguments):
            broker, address = processes.broker(*arguments, "--keys", "keys")
            gateway.target, gateway.answer = int(address.rpartition(":")[2]), None
            return broker

        broker = start_broker(scenario, "--out", run)
        status.ends()
        reach(run, 4)
        gateway.cut(HTTP)
        broker.kill()
        broker.wait()
        for process in members:
            process.says("is not this run's broker")
        broker = start_broker("--resume", run)
        go_on()
        for process in (broker, *members):
            process.ends()
    assert same_numbers(dualcast.load(run), simulated(tmp_path))


@pytest.mark.parametrize(("others", "lookahead"), [further("1", 0), ("1-2", 2)])
def test_nodes_hear_each_other_again_after_a_proxy(others, lookahead, tmp_path, processes):
    nodes, run, port = int(others[-1]) + 1, tmp_path / "run", free_port()
    make_keys(tmp_path / "keys", nodes, [[1, 2]] * (nodes > 2))
    network = {"network.deadline": 0.2, "network.lookahead": lookahead}
    scenario, go_on = write_scenario(tmp_path, nodes, 40, **network), hold(tmp_path, 6)
    broker, address = processes.broker(scenario, "--out", run, "--keys", "keys")
    shared = "--broker", address, "--keys", "keys"
    with Gateway(port, HTTP) as gateway:
        behind = "--bind", f"127.0.0.1:{port}", "--advertise", gateway.address
        processes.start("node", "--id", 0, *PLANT, *shared, *behind)
        processes.start("node", "--ids", others, *PLANT, *shared)
        processes.start("topology", *shared)
        assert "what answers there is no dualcast node" in event(run, "unreachable").text
        gateway.answer = None
        go_on()
        broker.ends()
    missed = [[1, 0] in each.missed.tolist() for each in Record(run).rounds()]
    assert missed[0] and not all(missed[-20:])
