"""The `status` command."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from dualcast.cli.display import aligned, printable
from dualcast.cli.options import KeysOption, PatienceOption, option
from dualcast.core.errors import InputError, RunError, name_nodes
from dualcast.core.transport.address import is_loopback, parse_address, parse_destination

CLEAR = "\x1b[H\x1b[2J"
MOST_LISTED = 24  # with more nodes than this, those in one state share a line


def status(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A run folder, in place of --broker.")
    ] = None,
    broker: Annotated[
        str | None, option("--broker", "The broker's address.", metavar="HOST:PORT")
    ] = None,
    watch: Annotated[bool, option("--watch", "Keep showing it until the run ends.")] = False,
    as_json: Annotated[bool, option("--json", "Print one line of JSON for each answer.")] = False,
    keys: KeysOption = None,
    patience: PatienceOption = 5,
) -> None:
    """Show a run's round, rate and nodes, and whom it awaits."""
    from dualcast.broker.runtime.status_client import follow_status
    from dualcast.core.transport.keys import load_keys
    from dualcast.core.transport.loop import run_loop

    if not (named := _address_in(folder) if folder else broker):
        raise InputError("Give --broker HOST:PORT, or the folder of a run.")
    address = parse_destination(named, "--broker")
    own_keys, answers = load_keys(keys, None) if keys else None, 0

    def show(state: dict[str, Any]) -> bool:
        nonlocal answers
        answers += 1
        clear = CLEAR if watch and sys.stdout.isatty() else ""
        print(json.dumps(state) if as_json else clear + _in_words(state), flush=True)
        return watch and state["status"] == "running"

    try:
        if not run_loop(follow_status(address, own_keys, patience, show)):
            raise KeyboardInterrupt
    except RunError:
        if not answers:
            raise
        print("The broker has gone: the run has ended, or the broker has died.", file=sys.stderr)


def _address_in(folder: Path) -> str:
    from dualcast.core.record.pulse import writer_elsewhere
    from dualcast.core.record.reader import Record

    record = Record(folder)
    address: str | None = record.get("address")
    if record.get("status") != "running" or not address:
        raise InputError(
            f"No broker is serving {folder}: its status is '{record.get('status')}', with "
            f"{record.length} rounds recorded. Use `dualcast score` for its figures."
        )
    if host := writer_elsewhere(folder):
        bound = parse_address(address, "The record's address")
        if is_loopback(bound.host):
            raise InputError(
                f"The broker of {folder} is on {host}, and listens on loopback only. "
                "Ask on that host, or use `dualcast watch`."
            )
        return str(bound._replace(host=host)) if bound.is_wildcard else address
    return address.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:")


def _in_words(state: dict[str, Any]) -> str:
    heading = (
        f"{state['name']}: {state['status']}, round {state['round']:,} of {state['rounds']:,}, "
        f"{state['rounds_per_second']:.3g} a second"
    )
    facts = {"topology": state["topology"]}
    if state["waiting_for"]:
        facts["waiting for"] = f"{state['waiting_for']} ({state['waited_seconds']:.1f} s)"
    nodes = state["nodes"]
    if len(nodes) > MOST_LISTED:
        for kind in sorted({node["state"] for node in nodes}):
            facts[kind] = name_nodes([n["node"] for n in nodes if n["state"] == kind], most=16)
    for node in nodes if len(nodes) <= MOST_LISTED else ():
        label, silence = f"node {node['node']}", node["silent_seconds"] or 0
        details = [node["name"] != label and node["name"], node["address"]]
        details.append(silence > 2 and f"silent for {silence:.0f} s")
        facts[label] = f"{node['state']:<8}  {', '.join(filter(None, details))}".rstrip()
    return f"{printable(heading)}\n{aligned(facts)}"
