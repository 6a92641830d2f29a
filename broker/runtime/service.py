"""The broker as a process: a `BrokerSession` joined to one socket, the record and the clock.

It may linger after the last round, to tell nodes that come back that the run is over. An engine
restarts a node until it ends well, and it ends well only on the broker's word.
"""

import asyncio
import contextlib
import socket
from pathlib import Path
from time import monotonic

import zmq

from dualcast.broker.membership.clients import MakeHistories
from dualcast.broker.session import BrokerSession
from dualcast.core.errors import DualcastError
from dualcast.core.outcome import Outcome, Watcher
from dualcast.core.protocol.codec import Malformed, OtherVersion, decode, encode
from dualcast.core.protocol.messages import VERSION, Bye, Message, Stop
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter, sole_writer
from dualcast.core.transport import channel
from dualcast.core.transport.address import address_of
from dualcast.core.transport.channel import DONTWAIT, MORE, raw_send
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Alarm, Ending
from dualcast.core.transport.uplink import other_version
from dualcast.problems.custom.environment import open_environment

LARGEST = 1 << 27  # a batch of plans can be this large; a longer frame cuts its connection


async def serve_broker(
    folder: Path,
    listener: socket.socket,
    keys: Keys | None,
    watcher: Watcher,
    make_histories: MakeHistories,
    launched: float | None = None,
) -> Outcome:
    """Carry the run in `folder` on from its last recorded round, which may be none."""
    with sole_writer(folder), RecordWriter(folder) as writer, channel.make_context() as context:
        record = Record(folder)
        nodes = len(record.problem.names)
        node_keys = keys.of_nodes(nodes) if keys else {}
        writer.upgrade()
        writer.write(address=str(address_of(listener)), secure=bool(keys), simulated=False)
        # With no route, a ROUTER drops the message; the protocol repeats all that matters.
        router = channel.make_socket(context, zmq.ROUTER, LARGEST)
        router.router_handover = True
        router.sndhwm = channel.QUEUE + record.scenario.network.frames_passed_on(nodes)

        def send(token: bytes, message: Message) -> None:
            raw_send(router, token, MORE)
            raw_send(router, encode(message), DONTWAIT)

        def read() -> None:
            token, data, role = channel.receive_routed(router, keys is not None)
            message: Message | None = None
            try:
                message = decode(data)
            except OtherVersion as other:
                send(token, Stop("refused", other_version(VERSION, other.version)))
                session.note("refused", None, f"a process of {other} is refused")
            except Malformed:
                pass
            session.receive(token, role, message, monotonic())

        def settle() -> None:
            if session.done:
                ending.finish()
            else:
                alarm.by(session.wake_at)

        def ring() -> None:
            reader.drain()  # what has come is no silence, however busy this process was
            session.tick(monotonic())
            reader.look_again()
            settle()

        def interrupt() -> None:
            session.end(Outcome("interrupted"), monotonic())
            ring()

        def refused(host: str) -> None:
            session.note(
                "refused", None, f"a process at {host} is refused, as its key is not listed"
            )

        def wake() -> None:
            """From the environment's thread, which may outlast the run."""
            with contextlib.suppress(RuntimeError):
                loop.call_soon_threadsafe(lambda: None if router.closed else ring())

        loop = asyncio.get_running_loop()
        environment = open_environment(record.scenario, record.problem, record, wake)
        session = BrokerSession(
            record,
            writer,
            send,
            watcher,
            monotonic(),
            node_keys,
            launched,
            make_histories,
            environment,
        )
        ending, alarm = Ending(interrupt), Alarm(ring)
        doorman = channel.Doorman(context, keys.listed, refused) if keys else None
        channel.serve(router, listener, keys)
        reader = channel.Reader(router, read, settle)
        try:
            await ending.wait()
        finally:
            alarm.cancel()
            reader.close(channel.FAREWELL_MS)
            if doorman:
                doorman.reader.close()
        session.conclude()
        environment.close()
        if seconds := record.get("running_seconds"):  # simulated rounds are timed as a whole
            with contextlib.suppress(DualcastError):
                seconds += sum(each.seconds for each in Record(folder).rounds(record.length + 1))
                writer.write(running_seconds=seconds)
        assert session.outcome
        return session.outcome


def absent_at_end(record: Record) -> set[int]:
    """The nodes that were down in the last round, but for those whose process has said Bye."""
    live = next(record.rounds(record.length)).live
    return {node for node in record.get("untold", range(len(live))) if not live[node]}


async def see_off(
    absent: set[int], listener: socket.socket, keys: Keys | None, seconds: float
) -> None:
    """Answer everyone with Stop, until these nodes have said Bye or the time is up."""
    awaited = set(absent)
    ending = Ending(interrupt=lambda: ending.finish())

    def read() -> None:
        token, data, _ = channel.receive_routed(router, False)
        try:
            message = decode(data)
        except Malformed:
            return
        if type(message) is not Bye:
            router.send_multipart([token, encode(Stop("finished", ""))])
        else:
            awaited.difference_update(message.nodes)
        if not awaited:
            ending.finish()

    with channel.make_context() as context:
        router = channel.make_socket(context, zmq.ROUTER)
        doorman = channel.Doorman(context, keys.listed, lambda host: None) if keys else None
        channel.serve(router, listener, keys)
        reader = channel.Reader(router, read)
        asyncio.get_running_loop().call_later(seconds, ending.finish)
        try:
            await ending.wait()
        finally:
            reader.close(channel.FAREWELL_MS)
            if doorman:
                doorman.reader.close()
