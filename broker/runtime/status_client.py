"""Asking a broker how its run stands."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Any

from dualcast.core.errors import RunError
from dualcast.core.protocol.messages import Message, Query, Status, Stop
from dualcast.core.transport.address import Address
from dualcast.core.transport.channel import make_context
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Alarm, Ending
from dualcast.core.transport.uplink import Uplink, find_broker

EVERY = 0.5  # seconds


async def follow_status(
    broker: Address, keys: Keys | None, patience: float, show: Callable[[dict[str, Any]], bool]
) -> bool:
    """Call `show` with each answer until it returns False. False if interrupted first."""
    await find_broker(broker, patience)
    heard, satisfied = monotonic(), asyncio.Event()
    ending = Ending(interrupt=lambda: ending.finish())

    def receive(message: Message | None) -> None:
        nonlocal heard
        heard = monotonic()
        if type(message) is Stop:
            raise RunError(message.text)
        if type(message) is Status and not satisfied.is_set() and not show(message.state):
            satisfied.set()
            ending.finish()

    def ask() -> None:
        if monotonic() - heard > patience:
            raise RunError(
                f"No answer from a broker at {broker} for {patience:g} s. "
                "Its run may have ended; if not, check the address."
            )
        uplink.send(Query())
        alarm.by(monotonic() + EVERY)

    alarm = Alarm(ask)
    with make_context() as context:
        uplink = Uplink(context, broker, keys, receive)
        try:
            ask()
            await ending.wait()
        finally:
            alarm.cancel()
            uplink.close()
    return satisfied.is_set()
