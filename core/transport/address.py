"""HOST:PORT as users type it, and listening sockets."""

import errno
import ipaddress
import re
import socket
from typing import NamedTuple

from dualcast.core.errors import InputError

FORM = re.compile(r"(?:tcp://)?(?:\[(?P<six>[\w:.%-]+)]|(?P<host>[\w.*-]*))(?::(?P<port>\d{1,5}))?")
BACKLOG = 4096  # hundreds of nodes connect at once


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")


def parse_address(text: str, what: str, port_needed: bool = True) -> Address:
    """A part that may be left out, and is, comes back as "" or 0."""
    text = text.strip()
    if text.isdigit():
        text = f":{text}"
    elif not port_needed and text.count(":") > 1 and "[" not in text and "/" not in text:
        text = f"[{text}]"
    found = FORM.fullmatch(text)
    if not found or int(found["port"] or 0) > 65535 or (port_needed and not found["port"]):
        raise InputError(
            f"{what} must be HOST:PORT, as in 10.0.0.5:5555 or [fd00::5]:5555, not '{text}'."
        )
    host = found["six"] or found["host"]
    return Address("0.0.0.0" if host == "*" else host, int(found["port"] or 0))


def parse_destination(text: str, what: str) -> Address:
    address = parse_address(text, what)
    if address.is_wildcard or not address.port:
        raise InputError(f"{what} is {address}, which cannot be dialled. Name the host and port.")
    return Address(address.host or "127.0.0.1", address.port)


def resolve(host: str) -> tuple[socket.AddressFamily, str]:
    """The family and number of a host, IPv4 first so that both ends choose alike. May block."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError(errno.EINVAL, "not a host name") from error
    family, *_, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, str(where[0])


def is_loopback(number: str) -> bool:
    return ipaddress.ip_address(number).is_loopback


def own_host_towards(address: Address) -> str:
    """This machine's address on the route to another. No packet is sent."""
    family, number = resolve(address.host)
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((number, address.port))
        return str(probe.getsockname()[0])


def listen(address: Address, beyond_loopback: bool) -> socket.socket:
    """A listening socket for ZeroMQ to take over; its own bind says too little when it fails."""
    try:
        family, number = resolve(address.host or "127.0.0.1")
        if not beyond_loopback and not is_loopback(number):
            raise InputError(
                f"Listening on {address.host} would let anyone on the network take part. "
                "Give --keys (see `dualcast keys`), or --insecure if you trust the network."
            )
        listener = socket.create_server(
            (number, address.port), family=family, backlog=BACKLOG, dualstack_ipv6=number == "::"
        )
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        mend = "Choose another port." if taken else "Name an address of this machine."
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"Cannot listen on {address}: {cause}. {mend}") from None
    listener.setblocking(False)
    return listener


def address_of(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])
