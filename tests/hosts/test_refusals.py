"""Who is kept out, and what they are told. Patience is 300 s, so no refusal here is a time-out."""

import msgpack
import numpy as np
import pytest
import zmq
from support.hosts import PLANT, altered_key, hold, simulated, status, write_scenario
from support.processes import event, reach, same_numbers
from zmq.utils.monitor import recv_monitor_message

import dualcast
from dualcast.core.model.plan import link_keys
from dualcast.core.protocol.codec import decode, encode
from dualcast.core.protocol.messages import VERSION, Duals, Offer, Stop
from dualcast.core.record.reader import Record
from dualcast.core.transport.address import parse_destination
from dualcast.core.transport.channel import dial
from dualcast.core.transport.keys import load_keys, make_keys

SIZES = range(1, 30)  # of a payload, in floats; one of them is the learner's


@pytest.fixture
def context():
    made = zmq.Context()
    made.rcvtimeo, made.linger = 60_000, 0
    yield made
    made.destroy()


def ask(context, address, data, keys=None):
    with context.socket(zmq.DEALER) as client:
        dial(client, parse_destination(address, ""), keys, keys.broker if keys else "")
        client.send(data)
        return decode(client.recv())


def push(context, address, keys, server_key, messages):
    """Send to a node as its neighbours do. Whether the node let the connection in."""
    client = context.socket(zmq.PUSH)
    failed = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | failed
    with client.get_monitor_socket(watched) as monitor:
        dial(client, parse_destination(address, ""), keys, server_key)
        for message in messages:
            client.send(encode(message))
        let_in = recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        client.disable_monitor()
    client.close(60_000 if let_in else 0)
    return let_in


def test_wrong_keys_are_refused_while_the_run_goes_on(tmp_path, processes, context):
    keys, others, run = tmp_path / "keys", tmp_path / "others", tmp_path / "run"
    make_keys(keys, 2), make_keys(others, 2)
    own, listed = load_keys(keys, "node-0"), load_keys(keys, "broker").listed
    unlisted = altered_key(others / "node-1/key.json", tmp_path / "unlisted", broker=own.broker)
    relabelled = altered_key(keys / "node-0/key.json", tmp_path / "relabelled", role="node-1")
    go_on = hold(tmp_path, 5)
    broker, address = processes.broker(write_scenario(tmp_path), "--out", run, "--keys", keys)

    def node(number, *more):
        return processes.start("node", "--broker", address, "--id", number, *PLANT, *more)

    # While node 1 is absent, so that only the key stands between the claimant and the seat.
    assert "key of node-0 cannot be used for node 1" in node(1, "--keys", relabelled).ends(1)
    members = [node(number, "--keys", keys / f"node-{number}") for number in (0, 1)]
    members.append(processes.start("topology", "--broker", address, "--keys", keys / "topology"))
    reach(run, 4)

    # Node 0's neighbour has yet to send round 5, so a forgery that got in would take its place.
    target = status(address, own)["nodes"][0]["address"]
    link = link_keys(np.array([1]), np.array([0])).tobytes()
    forged = [Duals(Record(run).get("id"), 5, link, np.ones(size).tobytes()) for size in SIZES]
    assert push(context, target, own, listed["node-0"], forged)
    for outsider in (None, load_keys(unlisted, None), load_keys(keys, "topology")):
        assert not push(context, target, outsider, listed["node-0"], forged)
    members[0].says("Refused a peer at 127.0.0.1 whose key is not listed")

    refusals = {
        "refused this key: it is not among the broker's": node(1, "--keys", unlisted),
        "has other keys than these": node(1, "--keys", others),
        "requires a key. Give --keys": node(1),
    }
    for cause, refused in refusals.items():
        assert cause in refused.ends(1)
    answer = ask(context, address, encode(Offer()), own)
    assert answer.status == "refused" and "cannot be used for the topology" in answer.text
    broker.says("a process at 127.0.0.1 is refused, as its key is not listed")

    go_on()
    for process in (broker, *members):
        process.ends()
    assert same_numbers(dualcast.load(run), simulated(tmp_path))
    assert sum(each.dropped for each in Record(run).rounds()) == len(SIZES)
    assert {each.kind for each in Record(run).events()} == {"refused"}


def test_a_keyless_broker_refuses_what_it_must_and_its_run_goes_on(tmp_path, processes, context):
    make_keys(tmp_path / "keys", 1)
    scenario, run = write_scenario(tmp_path, nodes=1), tmp_path / "run"
    (tmp_path / "own.py").write_text("from dualcast import TwoPoint as Own")
    for name in ("plants.py", "own.py"):
        with open(tmp_path / name, "a") as file:
            file.write(f"\nopen('loaded-{name}', 'w').close()\n")
    broker, address = processes.broker(scenario, "--out", run, "--set", "learner.kind=own.py:Own")
    learner = ["--learner", "own.py:Own"]

    def node(*more):
        return processes.start("node", "--broker", address, "--id", 0, *more)

    assert "runs without keys" in node(*PLANT, *learner, "--keys", "keys").ends(1)

    answer = ask(context, address, msgpack.packb([VERSION + 1, 1, "any", "fields"]))
    assert answer.status == "refused"
    assert f"version {VERSION} and this process version {VERSION + 1}" in answer.text
    assert f"protocol version {VERSION + 1}" in event(run, "refused").text

    # The files that the scenario names are there to be loaded, yet only an option loads one.
    assert "the broker never sends code. Start node 0 with --learner" in node(*PLANT).ends(2)
    assert not list(tmp_path.glob("loaded-*"))
    assert "the broker never sends code. Start the node with --plant" in node(*learner).ends(2)
    assert [path.name for path in tmp_path.glob("loaded-*")] == ["loaded-own.py"]

    exposed = node(*PLANT, *learner, "--bind", "0.0.0.0")
    assert "Give --keys (see `dualcast keys`), or --insecure" in exposed.ends(2)

    members = [node(*PLANT, *learner), processes.start("topology", "--broker", address)]
    for process in (broker, *members):
        process.ends()
    assert Record(run).length == 12


def test_a_broker_does_not_listen_beyond_loopback_without_keys(tmp_path, processes):
    broker = processes.start("broker", "paper", "--bind", "0.0.0.0:0", "--out", "run")
    assert "would let anyone on the network take part" in broker.ends(2)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ([VERSION + 1, 2, "fields"], f"version {VERSION + 1} and this process version {VERSION}"),
        ([VERSION + 1, *msgpack.unpackb(encode(Stop("refused", "Too old.")))[1:]], "Too old."),
    ],
)
def test_a_broker_of_another_version_is_understood_that_far(processes, context, answer, said):
    with context.socket(zmq.ROUTER) as newer:
        port = newer.bind_to_random_port("tcp://127.0.0.1")
        client = processes.start("topology", "--broker", f"127.0.0.1:{port}")
        newer.send_multipart([newer.recv_multipart()[0], msgpack.packb(answer)])
        assert said in client.ends(1)
