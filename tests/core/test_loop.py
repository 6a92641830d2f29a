import signal

from dualcast.core.interrupts import SIGNALS
from dualcast.core.transport.loop import Ending, run_loop


def test_ctrl_c_works_again_once_a_program_has_ended():
    async def program():
        Ending(lambda: None)

    before = list(map(signal.getsignal, SIGNALS))
    run_loop(program())
    assert list(map(signal.getsignal, SIGNALS)) == before
