"""Run a scenario across hosts made of network namespaces, then remove them. Needs root.

sudo .venv/bin/python deploy/netlab.py demo --set rounds=200 --loss 0.01
"""

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from namespaces import Network

from dualcast.cli.display import say
from dualcast.cli.options import NoReportOption, OutOption, ScenarioArgument, SetOption, option
from dualcast.cli.runs import read_scenario
from dualcast.core.errors import DualcastError, InputError, RunError, name_nodes
from dualcast.core.interrupts import deferred_interrupts
from dualcast.core.record.reader import Record
from dualcast.core.scenario.schema import Scenario
from dualcast.core.transport.keys import make_keys, node_role
from dualcast.lab.deployment.programs import PORT

DUALCAST = [sys.executable, "-m", "dualcast"]
GRACE_SECONDS = 10  # for the broker to write its record when interrupted


class Hosts:
    """One process on each host, with a log in the run's folder. The broker's goes to the screen."""

    def __init__(self, network: Network, commands: dict[str, list[str]], logs: Path) -> None:
        self._network, self._commands, self._logs = network, commands, logs
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, host: str) -> None:
        with open(self._logs / f"{host}.log", "ab") as log, deferred_interrupts():
            output = None if host == "broker" else log
            self.running[host] = subprocess.Popen(
                [*self._network.on(host), *DUALCAST, *self._commands[host]],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for the lab, which passes it to the broker
            )

    def tend(self) -> None:
        """Restart what was killed, as by a scenario's crash. Bad input would only come again."""
        for host, process in self.running.items():
            if host != "broker" and process.poll() == -signal.SIGKILL:
                self.start(host)
            elif host != "broker" and process.returncode == InputError.exit_status:
                said = (self._logs / f"{host}.log").read_text(errors="replace").strip()
                raise RunError(f"{host} has given up. Its log says:\n{said}")

    def close(self) -> None:
        if broker := self.running.get("broker"):
            broker.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                broker.wait(GRACE_SECONDS)
        for process in self.running.values():
            process.kill()
            process.wait()


def netlab(
    scenario: ScenarioArgument = "demo",
    assignments: SetOption = None,
    out: OutOption = None,
    loss: Annotated[
        float, option("--loss", "The share of packets that each host drops.", min=0, max=0.9)
    ] = 0,
    delay: Annotated[
        float, option("--delay", "Seconds that a packet takes between nodes.", min=0, max=0.5)
    ] = 0,
    partition: Annotated[
        list[int] | None,
        option("--partition", "A node to cut off from the broker and the rest. Repeatable."),
    ] = None,
    cut_at: Annotated[int, option("--cut-at", "The round after which it is cut.", min=1)] = 1,
    cut_for: Annotated[float, option("--cut-for", "Seconds until it heals.", min=0)] = 5,
    no_inbound: Annotated[
        list[int] | None, option("--no-inbound", "A node that accepts no connection. Repeatable.")
    ] = None,
    ipv6: Annotated[bool, option("--ipv6", "Use the hosts' IPv6 addresses.")] = False,
    no_report: NoReportOption = False,
) -> None:
    """Give the broker, the topology service and each node a host, and start them in any order."""
    prepared = read_scenario(scenario, assignments)
    nodes, side = len(prepared.problem.names), partition or []
    if strange := [node for node in (*side, *(no_inbound or ())) if not 0 <= node < nodes]:
        raise InputError(f"There is no node {strange[0]}. Name nodes from 0 to {nodes - 1}.")
    roles = ["broker", "topology", *map(node_role, range(nodes))]
    with _lab(roles) as network, tempfile.TemporaryDirectory() as keys:
        folder = prepared.begin_record(out)
        make_keys(Path(keys), nodes)
        address = f"[{network.address('broker', ipv6)}]:{PORT}"
        commands = _commands(prepared.scenario, nodes, folder, address)
        commands["broker"] += ["--no-report"] * no_report
        for role, command in commands.items():
            command += ["--keys", str(Path(keys, role))]
        if delay:
            network.add_slow_network(roles[2:], delay)
            for role in roles[2:]:
                commands[role] += ["--bind", f"{network.slow_address(role)}:0"]
        for node in no_inbound or ():
            network.refuse_inbound(node_role(node))
        if loss:
            network.lose(loss)
        hosts = Hosts(network, commands, folder / "logs")
        random.shuffle(roles)
        say(f"Starting {', '.join(roles)}, each in a namespace {network.name}-NAME.")
        try:
            for role in roles:
                hosts.start(role)
            cut = _cut(network, folder, side, cut_at, cut_for, loss)
            while (status := hosts.running["broker"].poll()) is None:
                hosts.tend()
                next(cut, None)
                time.sleep(0.02)
        finally:
            with deferred_interrupts():
                hosts.close()
    raise typer.Exit(status if status >= 0 else 1)


@contextlib.contextmanager
def _lab(roles: list[str]) -> Iterator[Network]:
    """A network whose making and removal no signal can cut short."""
    stack = contextlib.ExitStack()
    try:
        with deferred_interrupts():
            network = stack.enter_context(Network(roles))
        yield network
    finally:
        with deferred_interrupts():
            stack.close()


def _commands(scenario: Scenario, nodes: int, folder: Path, address: str) -> dict[str, list[str]]:
    common = ["--broker", address, "--out", str(folder)]
    if scenario.problem.plant_code:
        common += ["--plant", scenario.problem.plant_code]
    if scenario.learner.is_own:
        common += ["--learner", scenario.learner.kind]
    return {
        "broker": ["broker", "--resume", str(folder), "--bind", address],
        "topology": ["topology", "--broker", address],
        **{node_role(node): ["node", "--id", str(node), *common] for node in range(nodes)},
    }


def _cut(
    network: Network, folder: Path, side: list[int], after: int, seconds: float, loss: float
) -> Iterator[None]:
    """The partition, as steps that never wait."""
    if not side:
        return
    while Record(folder).length < after:
        yield
    network.partition(map(node_role, side))
    say(f"The lab cuts off {name_nodes(side)} for {seconds:g} s.")
    healed = time.monotonic() + seconds
    while time.monotonic() < healed:
        yield
    network.heal()
    if loss:
        network.lose(loss)
    say("The partition has healed.")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(netlab)
    try:
        app()
    except DualcastError as error:
        say(f"Error: {error}")
        sys.exit(error.exit_status)
