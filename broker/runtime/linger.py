"""Telling nodes that come back after the last round that the run is over.

An engine restarts a node until it ends well, and it ends well only on the broker's word.
"""

import asyncio
import socket

import zmq

from dualcast.core.protocol.codec import Malformed, decode, encode
from dualcast.core.protocol.messages import Bye, Stop
from dualcast.core.record.reader import Record
from dualcast.core.transport import channel
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Ending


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
