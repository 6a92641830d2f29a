"""The three programs, each on its own, their keys, and the emulator of devices."""

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dualcast.cli.display import Display, finish, printable, say
from dualcast.cli.options import (
    BrokerOption,
    InsecureOption,
    KeysOption,
    LearnerOption,
    ModbusOption,
    NoReportOption,
    OutOption,
    PatienceOption,
    ProcessesOption,
    ScenarioArgument,
    SetOption,
    option,
)
from dualcast.cli.runs import read_record, read_scenario
from dualcast.core.errors import InputError, name_nodes
from dualcast.core.ids import MOST_NODES, parse_ids, share_out
from dualcast.core.logs import log_to_stderr
from dualcast.core.outcome import Outcome
from dualcast.core.transport.address import address_of, listen, parse_address, parse_destination

if TYPE_CHECKING:
    from dualcast.core.transport.keys import Keys

DEFAULT_BIND = "127.0.0.1:5555"
RELAY_SEES = (
    "a relay sees every dual message, from which the nodes' constraint values can be worked out. "
    'To keep those from the broker, use network.route = "direct".'
)
ENVIRONMENT_SEES = (
    "the environment needs the point that each plant reached, so the broker records those. "
    "Costs and constraint values stay with the nodes."
)
# mpirun comes before Slurm: inside an allocation, Slurm's rank is that of mpirun's own daemon.
RANKS = ("JOB_COMPLETION_INDEX", "OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID", "PMIX_RANK")


def broker(
    scenario: Annotated[
        str | None,
        typer.Argument(envvar="DUALCAST_SCENARIO", help="As for `run`; default demo."),
    ] = None,
    bind: Annotated[
        str | None,
        option("--bind", f"Where to listen; by default {DEFAULT_BIND}.", metavar="HOST:PORT"),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    resume: Annotated[
        Path | None,
        option(
            "--resume",
            "Carry on the run in DIR, at its address. With SCENARIO, begin it if DIR holds none.",
            metavar="DIR",
        ),
    ] = None,
    keys: KeysOption = None,
    insecure: InsecureOption = False,
    linger: Annotated[
        float,
        option(
            "--linger",
            "Seconds to stay after the run, to tell nodes that were down that it is over.",
            min=0,
            max=1e6,
        ),
    ] = 0,
    no_report: NoReportOption = False,
) -> None:
    """Start only the broker, for a run on several hosts."""
    from dualcast.broker.runtime.service import serve_broker
    from dualcast.core.record.format import FILE
    from dualcast.core.record.reader import Record
    from dualcast.core.transport.keys import load_keys
    from dualcast.core.transport.loop import run_loop
    from dualcast.lab.simulated.histories import RecordedHistories

    _settle()
    own_keys = load_keys(keys, "broker") if keys else None
    if resume and (not scenario or (resume / FILE).exists()):
        reopened = read_record(resume, assignments, local=False, restarted=bool(scenario))
        folder, record = resume, reopened.record
        if reopened.complete and record.get("status") == "finished":
            say(f"The run in {folder} has finished already.")
            finish(folder, Outcome("finished"), not no_report)
            return _linger(folder, own_keys, insecure, linger)
        if out:
            say("Note: a resumed run keeps its folder, whatever --out says.")
        reopened.check_keys(keys)
        address = parse_address(bind or record.get("address", DEFAULT_BIND), "--bind")
        listener = listen(address, bool(keys) or insecure)
        record = Record(reopened.begin_record())
    else:
        prepared = read_scenario(scenario or "demo", assignments, local=False)
        if own_keys:
            own_keys.of_nodes(len(prepared.problem.names))
        listener = listen(parse_address(bind or DEFAULT_BIND, "--bind"), bool(keys) or insecure)
        folder = prepared.begin_record(resume or out)
        record = Record(folder)
    if record.scenario.private and record.scenario.network.route == "relay":
        say(f"Note: {RELAY_SEES}")
    if record.scenario.private and record.scenario.problem.coupled_by:
        say(f"Note: {ENVIRONMENT_SEES}")
    wanted = f"nodes 0 to {len(record.problem.names) - 1} and the topology service"
    opening = f"Listening on {address_of(listener)} for {wanted}; the record is in {{folder}}"
    with Display(opening) as display:
        display.begin(folder, record.scenario.rounds)
        outcome = run_loop(serve_broker(folder, listener, own_keys, display, RecordedHistories))
    finish(folder, outcome, not no_report)
    _linger(folder, own_keys, insecure, linger)


def topology(broker: BrokerOption, keys: KeysOption = None, patience: PatienceOption = 300) -> None:
    """Start only the topology service, for a run on several hosts."""
    from dualcast.core.transport.keys import load_keys
    from dualcast.core.transport.loop import run_loop
    from dualcast.topology.service import serve_topology

    _settle()
    own_keys = load_keys(keys, "topology") if keys else None
    run_loop(serve_topology(parse_destination(broker, "--broker"), own_keys, patience)).check()
    print("The run has finished.")


def node(
    broker: BrokerOption,
    node_id: Annotated[
        int | None,
        option("--id", "From 0; by default the rank from Kubernetes, mpirun or Slurm.", min=0),
    ] = None,
    plant: Annotated[
        str | None, option("--plant", "The factory of this node's plant.", metavar="FILE.py:NAME")
    ] = None,
    learner: LearnerOption = None,
    bind: Annotated[
        str,
        option("--bind", "Where to listen for peers; by default a free port.", metavar="HOST:PORT"),
    ] = "",
    advertise: Annotated[
        str,
        option(
            "--advertise",
            "What peers should dial; by default the address that reaches the broker.",
            metavar="HOST[:PORT]",
        ),
    ] = "",
    out: Annotated[
        Path, option("--out", "Where to keep this node's record of a private run.", metavar="DIR")
    ] = Path("runs"),
    keys: KeysOption = None,
    insecure: InsecureOption = False,
    patience: PatienceOption = 300,
    modbus: ModbusOption = None,
    ids: Annotated[
        str | None, option("--ids", "Many nodes in this process, as in 0-49,60.", metavar="IDS")
    ] = None,
    share: Annotated[
        str | None,
        option(
            "--share",
            "Hold this rank's part of the nodes; with 100/4, rank 1 has 25-49.",
            metavar="NODES/PROCESSES",
        ),
    ] = None,
) -> None:
    """Start one node, or many in one process, for a run on several hosts."""
    _settle()
    from dualcast.core.model.devices import open_devices
    from dualcast.core.transport.keys import load_node_keys
    from dualcast.core.transport.loop import run_loop
    from dualcast.core.usercode import check_exists
    from dualcast.node.runtime.process import NodeOptions, serve_node

    nodes = _own_nodes(node_id, ids, share)
    if plant and modbus is not None:
        raise InputError("--plant and --modbus each name this node's plant. Leave one out.")
    for reference in filter(None, (plant, learner)):
        check_exists(reference)
    options = NodeOptions(
        parse_destination(broker, "--broker"),
        nodes,
        plant,
        learner,
        parse_address(bind, "--bind", port_needed=False),
        parse_address(advertise, "--advertise", port_needed=False),
        load_node_keys(keys, nodes) if keys else None,
        insecure,
        patience,
        out,
        None if modbus is None else open_devices(modbus),
    )
    if options.advertise.is_wildcard:
        raise InputError(f"Peers cannot dial {advertise}. Give --advertise this host's address.")
    run_loop(serve_node(options)).check()
    print("The run has finished.")


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the keys.")],
    nodes: Annotated[int, option("--nodes", "How many nodes.", min=1, max=100_000)],
    processes: ProcessesOption = None,
    ids: Annotated[
        list[str] | None,
        option("--ids", "One key for a process that holds these nodes. May be repeated."),
    ] = None,
) -> None:
    """Make keys for a broker, a topology service and the nodes."""
    from dualcast.core.transport.keys import make_keys

    shards = [*(share_out(nodes, processes) if processes else ()), *map(parse_ids, ids or ())]
    roles = [f"{path.parent.name}/" for path in make_keys(folder, nodes, shards)]
    listed = ", ".join(roles[2:]) if shards and len(roles) < 9 else f"{roles[2]} to {roles[-1]}"
    print(
        f"{folder} now holds broker/, topology/ and {listed}.\n"
        "Copy each to its own host only, and name it there with --keys."
    )


def _linger(folder: Path, keys: "Keys | None", insecure: bool, seconds: float) -> None:
    from dualcast.broker.runtime.service import absent_at_end, see_off
    from dualcast.core.record.reader import Record
    from dualcast.core.transport.loop import run_loop

    record = Record(folder)
    if not (seconds and record.get("address") and (absent := absent_at_end(record))):
        return
    try:
        listener = listen(parse_address(record.get("address"), "--bind"), bool(keys) or insecure)
    except InputError as error:  # the run has finished all the same
        return say(f"Not lingering. {error}")
    sys.stdout.flush()
    say(f"Waiting up to {seconds:g} s to tell {name_nodes(absent)} that the run is over.")
    run_loop(see_off(absent, listener, keys, seconds))


def _own_nodes(node_id: int | None, ids: str | None, share: str | None) -> list[int]:
    flags = {"--id": node_id, "--ids": ids, "--share": share}
    if len(given := [flag for flag, value in flags.items() if value is not None]) > 1:
        raise InputError(
            f"{given[0]} and {given[1]} each say which nodes this process is. Leave one out."
        )
    if ids is not None:
        return parse_ids(ids)
    if share is None:
        return [_rank() if node_id is None else node_id]
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", share)
    if not found or not 1 <= int(found[2]) <= int(found[1]) <= MOST_NODES:
        raise InputError(
            f"--share takes up to {MOST_NODES:,} nodes and at most as many processes, as in "
            f"100/4, not '{share[:40]}'."
        )
    shards, rank = share_out(int(found[1]), int(found[2])), _rank("--ids in place of --share")
    if rank >= len(shards):
        raise InputError(
            f"--share {share} has no nodes for rank {rank}. Start {len(shards)} processes."
        )
    return list(shards[rank])


def _rank(otherwise: str = "--id") -> int:
    for variable in RANKS:
        if (rank := os.environ.get(variable, "")).isdecimal():
            return int(rank)
    raise InputError(f"Give {otherwise}, as no rank is set in {', '.join(RANKS)}.")


def _settle() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log_to_stderr(with_time=False)
    if sys.platform != "win32":
        from dualcast.core.transport.descriptors import raise_file_limit

        raise_file_limit()


def emulate(
    scenario: ScenarioArgument = "demo",
    bind: Annotated[
        str,
        option(
            "--bind",
            "Where to listen. Modbus has no authentication, so by default on loopback.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:5020",
    assignments: SetOption = None,
    fallback_after: Annotated[
        float | None,
        option(
            "--fallback-after",
            "Send a unit to its least output once it has had no set-point for so long.",
            metavar="SECONDS",
            min=0.001,
            max=1e6,
        ),
    ] = None,
) -> None:
    """Serve a scenario's units as Modbus TCP devices, until Ctrl-C.

    Node i is device i + 1. They step every network.period, or every 0.1 s if that is 0.
    """
    from dualcast.core.model.devices import with_pymodbus
    from dualcast.core.transport.loop import run_loop

    def show(text: str) -> None:
        print(printable(text), flush=True)

    serve, address = with_pymodbus("emulator"), parse_address(bind, "--bind")
    prepared = read_scenario(scenario, assignments, local=False)
    run_loop(serve(prepared.scenario, prepared.problem, address, fallback_after, show))
