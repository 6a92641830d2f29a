"""The `watch` command, and the --watch of the commands that run a scenario."""

import contextlib
import os
import socket
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from dualcast.cli.display import say
from dualcast.cli.options import FolderArgument, option
from dualcast.core.errors import InputError
from dualcast.core.transport.address import Address, address_of, is_loopback, listen, parse_address

USUAL_PORT = 8470
BIND_VARIABLE = "DUALCAST_WATCH_BIND"  # DUALCAST_BIND may be set to open a broker to the network

WatchOption = Annotated[bool, option("--watch", "Serve a live page while the run goes on.")]


def watch(
    folder: FolderArgument,
    bind: Annotated[
        str | None,
        typer.Option(
            "--bind",
            help=f"Where to listen; by default 127.0.0.1:{USUAL_PORT}, or else a free port.",
            metavar="HOST:PORT",
            envvar=BIND_VARIABLE,
        ),
    ] = None,
) -> None:
    """Serve a live page of a run, and Prometheus metrics.

    It only reads the folder. The run may be going, over, or yet to start.
    """
    from dualcast.core.record.reader import Record
    from dualcast.lab.watch.following.follower import has_record
    from dualcast.lab.watch.service import serve

    if folder.is_file():
        raise InputError(f"{folder} is a file. Name the folder that a run writes.")
    if has_record(folder):
        Record(folder)  # which says so if it cannot be read
    else:
        say(f"Note: {folder} holds no run yet. The page waits for one.")
    listener, host = _listen(bind)
    print(f"Watching at {_url(listener)} (Ctrl-C stops it)", flush=True)
    serve(folder, listener, host)


@contextlib.contextmanager
def live_view(wanted: bool) -> Iterator[Callable[[Path], None] | None]:
    """Gives the call that starts a watcher on the run's folder. It ends with this block."""
    if not wanted:
        yield None
        return
    if sys.platform == "win32":
        raise InputError("--watch needs Linux or macOS. Start `dualcast watch DIR` beside the run.")
    from dualcast.lab.watch.companion import companion

    listener, host = _listen(os.environ.get(BIND_VARIABLE))
    with listener, contextlib.ExitStack() as stack:

        def show(folder: Path) -> None:
            try:
                stack.enter_context(companion(folder, listener, host))
                say(f"Watching at {_url(listener)}")
            except OSError as error:
                say(f"Note: the run goes on unwatched, as no watcher starts: {error.strerror}.")
            listener.close()

        yield show


def _listen(bind: str | None) -> tuple[socket.socket, str]:
    """The socket, and the host as it was named."""
    address = parse_address(bind, "--bind") if bind else Address("", USUAL_PORT)
    address = Address(address.host or "127.0.0.1", address.port)
    try:
        listener = listen(address, beyond_loopback=True)
    except InputError:
        if bind:
            raise
        listener = listen(Address(address.host, 0), beyond_loopback=False)
    if not is_loopback(address_of(listener).host):
        say("Note: the page has no password. Anyone who reaches this port can see the run.")
    return listener, address.host


def _url(listener: socket.socket) -> str:
    address = address_of(listener)
    if address.is_wildcard:
        address = address._replace(host=socket.gethostname())
    return f"http://{address}/"
