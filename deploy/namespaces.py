"""Hosts as Linux network namespaces on a bridge, and real faults between them.

The bridge has a namespace of its own, so the machine's network is never touched, and no host has
a route out of the lab.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from ipaddress import IPv4Interface, IPv6Interface
from typing import Self

from dualcast.core.errors import InputError, RunError

FIRST_FOUR, FIRST_SIX = IPv4Interface("10.0.0.1/16"), IPv6Interface("fd00:dc::1/64")
FIRST_SLOW = IPv4Interface("10.1.0.1/16")
WIRING_SECONDS = 10
MOST_HOSTS = 1023  # the ports of one bridge
SWITCH = "switch"


def why_not() -> str:
    """What keeps this user from making a lab, or "" if nothing does."""
    if sys.platform != "linux":
        return "network namespaces need Linux"
    if os.geteuid() != 0:
        return "making network namespaces needs root"
    for program, package in (("ip", "iproute2"), ("nft", "nftables")):
        if not _find(program):
            return f"`{program}` is missing; install {package}"
    return ""


def can_delay() -> bool:
    return bool(_find("vde_switch") and _find("wirefilter"))


class Network:
    """The first host is 10.0.0.1 and fd00:dc::1, the second 10.0.0.2, and so on."""

    def __init__(self, hosts: Sequence[str]) -> None:
        if reason := why_not():
            raise InputError(f"The lab cannot be made: {reason}.")
        if len(hosts) > MOST_HOSTS:
            raise InputError(f"A bridge joins at most {MOST_HOSTS} hosts. Use fewer nodes.")
        self._numbers = {host: number for number, host in enumerate(hosts)}
        self.name = f"dualcast-{secrets.token_hex(4)}"
        self._faulty: set[str] = set()
        self._wires = contextlib.ExitStack()

    def __enter__(self) -> Self:
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        """The links and rules go with their namespaces, once no process is left in those."""
        self._wires.close()
        lines = [f"netns delete {self._space(host)}" for host in (*self._numbers, SWITCH)]
        _feed([_find("ip"), "-force", "-batch", "-"], lines, check=False)

    def address(self, host: str, six: bool = False) -> str:
        return str((FIRST_SIX if six else FIRST_FOUR).ip + self._numbers[host])

    def slow_address(self, host: str) -> str:
        return str(FIRST_SLOW.ip + self._numbers[host])

    def add_slow_network(self, hosts: Iterable[str], seconds: float) -> None:
        """A second interface for these hosts, on which a packet takes so long to any other.

        VDE's wirefilter holds the packets, as not every kernel has netem.
        """
        if not can_delay():
            raise InputError("A delay needs VDE. Install vde-switch and vde-wirefilter.")
        folder = self._wires.enter_context(tempfile.TemporaryDirectory())
        self._ip(SWITCH, ["link add name slow up type bridge"])
        for host in hosts:
            tap, hub = f"tap{self._numbers[host]}", f"{folder}/{host}"
            address = f"{self.slow_address(host)}/{FIRST_SLOW.network.prefixlen}"
            own = ["tuntap add eth1 mode tap", f"address add {address} dev eth1"]
            self._ip(host, [*own, "link set eth1 up"])
            self._ip(SWITCH, [f"tuntap add {tap} mode tap", f"link set {tap} up master slow"])
            self._keep_running(host, "vde_switch", "--hub", "--tap", "eth1", "--sock", hub)
            give_up = time.monotonic() + WIRING_SECONDS
            while not os.path.exists(f"{hub}/ctl"):
                if time.monotonic() > give_up:
                    raise RunError("vde_switch has not started. The lab needs /dev/net/tun.")
                time.sleep(0.01)
            each_end = f"{500 * seconds:g}"  # ms; a packet passes two wires
            self._keep_running(SWITCH, "wirefilter", "-v", f"{hub}:tap://{tap}", "-d", each_end)

    def on(self, host: str) -> list[str]:
        """What to put before a command to run it on a host."""
        return [_find("ip"), "netns", "exec", self._space(host)]

    def lose(self, probability: float) -> None:
        """Drop this share of the packets that come to each host."""
        for host in self._numbers:
            self._drop(host, f"numgen random mod 1000000 < {round(probability * 1e6)}")

    def partition(self, side: Iterable[str], other: Iterable[str] | None = None) -> None:
        """Drop all packets between two groups of hosts; by default, between one and the rest."""
        first = set(side)
        second = self._numbers.keys() - first if other is None else set(other)
        for receivers, senders in ((first, second), (second, first)):
            four, six = (", ".join(self.address(s, six) for s in senders) for six in (False, True))
            four = ", ".join([four, *map(self.slow_address, senders)])
            for host in receivers:
                self._drop(host, f"ip saddr {{ {four} }}", f"ip6 saddr {{ {six} }}")

    def heal(self) -> None:
        """End every partition and loss."""
        while self._faulty:
            self._nft(self._faulty.pop(), ["delete table inet faults"])

    def refuse_inbound(self, host: str) -> None:
        """Let no connection to this host begin, as if it were behind NAT. `heal` leaves this."""
        self._nft(host, _rules("firewall", ["tcp flags & (syn | ack) == syn"]))

    def _keep_running(self, host: str, program: str, *arguments: str) -> None:
        """These programs end when their input closes, so none outlives even a killed lab."""
        wire = subprocess.Popen(
            [*self.on(host), _find(program), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._wires.enter_context(wire)
        self._wires.callback(wire.kill)

    def _drop(self, host: str, *matches: str) -> None:
        self._nft(host, _rules("faults", matches))
        self._faulty.add(host)

    def _nft(self, host: str, lines: list[str]) -> None:
        _feed([*self.on(host), _find("nft"), "-f", "-"], lines)

    def _ip(self, host: str, lines: list[str]) -> None:
        _feed([_find("ip"), "-netns", self._space(host), "-batch", "-"], lines)

    def _space(self, host: str) -> str:
        return f"{self.name}-{host}"

    def _build(self) -> None:
        spaces = [f"netns add {self._space(host)}" for host in (SWITCH, *self._numbers)]
        _feed([_find("ip"), "-batch", "-"], spaces)
        wiring = ["link add name lan up type bridge"]
        for host, number in self._numbers.items():
            peer = f"peer name eth0 netns {self._space(host)}"
            wiring.append(f"link add name port{number} up master lan type veth {peer}")
        self._ip(SWITCH, wiring)
        for host in self._numbers:
            lines = [f"address add {self.address(host)}/{FIRST_FOUR.network.prefixlen} dev eth0"]
            if os.path.exists("/proc/net/if_inet6"):
                six = f"{self.address(host, six=True)}/{FIRST_SIX.network.prefixlen}"
                lines.append(f"address add {six} dev eth0 nodad")
            self._ip(host, [*lines, "link set lo up", "link set eth0 up"])


def _rules(table: str, matches: Iterable[str]) -> list[str]:
    """Packets are dropped as they arrive: the sender would be told of a drop on its way out."""
    return [
        f"add table inet {table}",
        f"add chain inet {table} input {{ type filter hook input priority 0; }}",
        *(f'add rule inet {table} input iifname "eth*" {match} counter drop' for match in matches),
    ]


def _find(program: str) -> str:
    return shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin") or ""


def _feed(command: list[str], lines: list[str], check: bool = True) -> None:
    # In a session of its own, so that a Ctrl-C cannot leave half of a removal undone.
    done = subprocess.run(
        command,
        input="\n".join([*lines, ""]),
        capture_output=True,
        text=True,
        start_new_session=True,
    )
    if check and done.returncode:
        raise RunError(
            f"`{' '.join(command)}` failed: {done.stderr.strip()}\n"
            "The lab needs veth, bridge and nftables in the kernel; in a container, --privileged."
        )
