"""Plain connections that ask what answers at an address, as ZeroMQ tries in silence."""

import asyncio
import contextlib

from dualcast.core.transport.address import Address, resolve

ANSWER_SECONDS = 2.0
GRACE_SECONDS = 0.25
ZMTP_3 = b"\xff" + bytes(8) + b"\x7f\x03"  # how a greeting begins
NULL, CURVE = MECHANISMS = b"NULL", b"CURVE"  # without keys, and with them
SILENCE, STRANGER = b"", b"?"  # silence proves nothing, as the server may be paused


async def greet(address: Address) -> bytes:
    """The mechanism that a ZeroMQ server announces. OSError if there is no connection."""
    async with asyncio.timeout(ANSWER_SECONDS):
        reader, writer = await asyncio.open_connection(*address)
    with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
        writer.write(ZMTP_3)
        async with asyncio.timeout(ANSWER_SECONDS):
            if await reader.readexactly(1) != ZMTP_3[:1]:
                return STRANGER
            return (await reader.readexactly(31))[11:].rstrip(b"\0")
    return SILENCE


async def find(address: Address, in_use: Address | None = None) -> tuple[Address, bytes]:
    """Greet every address of a name at once, and give the best with its answer, or OSError.

    The quickest server wins. If one address is in use, it and then IPv4 get a moment's grace.
    """
    numbers = await asyncio.to_thread(resolve, address) if address.is_name else [address]
    numbers.sort(key=lambda each: each != in_use)
    answers: dict[Address, bytes] = {}

    async def ask(number: Address) -> None:
        answers[number] = await greet(number)

    tasks = [asyncio.create_task(ask(each)) for each in numbers]
    try:
        _, pending = await asyncio.wait(tasks, timeout=GRACE_SECONDS if in_use else 0)
        while pending and not any(answer in MECHANISMS for answer in answers.values()):
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    if not answers:
        tasks[0].result()  # raises the cause
    found = [(each, answers[each]) for each in numbers if each in answers]
    return min(found, key=lambda pair: (pair[1] not in MECHANISMS, pair[1] == STRANGER))
