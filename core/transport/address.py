"""HOST:PORT as users type it, and listening sockets."""

import contextlib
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

    @property
    def is_name(self) -> bool:
        return ":" not in self.host and not self.host.replace(".", "").isdigit()

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET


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


def resolve(address: Address) -> list[Address]:
    """Every address of a name, IPv4 first so that all hosts choose alike. May block."""
    try:
        found = socket.getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError(errno.EINVAL, "not a host name") from error
    # An IPv6 address comes with the interface that it needs, if it needs one.
    hosts = (f"{at[0]}%{at[3]}" if len(at) == 4 and at[3] else str(at[0]) for *_, at in found)
    numbers = [Address(host, address.port) for host in dict.fromkeys(hosts)]
    return sorted(numbers, key=lambda each: each.family != socket.AF_INET)


def is_loopback(number: str) -> bool:
    return ipaddress.ip_address(number).is_loopback


def own_host_towards(address: Address) -> str:
    """This machine's address on the route to another. No packet is sent."""
    with socket.socket(address.family, socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])


def wildcard_for(*hosts: str) -> str:
    """What to listen on, to be reached under each of these names and addresses."""
    for host in filter(None, hosts):
        with contextlib.suppress(OSError):
            if resolve(Address(host, 0))[-1].family == socket.AF_INET6:
                return "::" if socket.has_dualstack_ipv6() else "0.0.0.0"
    return "0.0.0.0"


def listen(address: Address, beyond_loopback: bool, preferred: str = "") -> socket.socket:
    """A listening socket for ZeroMQ to take over; its own bind says too little when it fails."""
    try:
        numbers = resolve(Address(address.host or "127.0.0.1", address.port))
        number = min(numbers, key=lambda each: (each.host != preferred, not _is_own(each)))
        if not beyond_loopback and not is_loopback(number.host):
            raise InputError(
                f"Listening on {address.host} would let anyone on the network take part. "
                "Give --keys (see `dualcast keys`), or --insecure if you trust the network."
            )
        listener = socket.create_server(
            number, family=number.family, backlog=BACKLOG, dualstack_ipv6=number.host == "::"
        )
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        mend = "Choose another port." if taken else "Name an address of this machine."
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"Cannot listen on {address}: {cause}. {mend}") from None
    listener.setblocking(False)
    return listener


def _is_own(number: Address) -> bool:
    with contextlib.suppress(OSError), socket.socket(number.family, socket.SOCK_DGRAM) as probe:
        probe.bind((number.host, 0))
        return True
    return False


def address_of(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])
