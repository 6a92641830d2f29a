"""The topology service as a process."""

from time import monotonic

from dualcast.core.outcome import Outcome
from dualcast.core.protocol.contact import Contact
from dualcast.core.transport.address import Address
from dualcast.core.transport.channel import make_context
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Alarm, Ending
from dualcast.core.transport.uplink import Uplink, find_broker
from dualcast.topology.planner import Planner


async def serve_topology(broker: Address, keys: Keys | None, patience: float) -> Outcome:
    await find_broker(broker, patience)
    planner = Planner(Contact(str(broker), patience, monotonic()), lambda m: uplink.send(m))
    ending = Ending(interrupt=lambda: ending.finish())

    def step() -> None:
        if planner.outcome:
            ending.finish()
        else:
            planner.tick(monotonic())
            alarm.by(planner.contact.beat_at)

    alarm = Alarm(step)
    with make_context() as context:
        uplink = Uplink(context, broker, keys, lambda m: planner.receive(m, monotonic()), step)
        try:
            await ending.wait()
        finally:
            alarm.cancel()
            uplink.close()
    return planner.outcome or Outcome("interrupted")
