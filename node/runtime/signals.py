"""The faults that a node inflicts on its own process, with real signals."""

import os
import signal
import subprocess
import sys
import time

# A stopped process cannot wake itself. The waker leaves early if the node dies meanwhile.
WAKER = """
import os, select, signal, sys
node = int(sys.argv[1])
os.kill(node, signal.SIGSTOP)
if not select.select([0], [], [], float(sys.argv[2]))[0]:
    os.kill(node, signal.SIGCONT)
"""
FIRST_PROCESS = 1  # a container's, which signals from within cannot stop or kill


def pause(seconds: float) -> None:
    if sys.platform == "win32" or os.getpid() == FIRST_PROCESS:
        time.sleep(seconds)
        return
    command = [sys.executable, "-I", "-S", "-c", WAKER, str(os.getpid()), str(seconds)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as waker:
        waker.wait()


def crash() -> None:
    if sys.platform != "win32":
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(137)
