import contextlib
import random
import shutil
import socket

import pytest
import typer
from namespaces import Network
from support.hosts import PLANT, needs_lab, simulated, status, write_scenario
from support.marks import further
from support.processes import DUALCAST, event, same_numbers, until

import dualcast
from dualcast import InputError
from dualcast.cli import app, services
from dualcast.core.transport.address import Address, listen, parse_address, parse_destination


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("alpha.example-1.org:5555", "alpha.example-1.org", 5555),
        (" tcp://10.0.0.5:1 ", "10.0.0.5", 1),
        ("[fd00::5]:65535", "fd00::5", 65535),
        ("fe80::1%eth-0", "fe80::1%eth-0", 0),
        ("*:80", "0.0.0.0", 80),
        ("7000", "", 7000),
        ("alpha", "alpha", 0),
    ],
)
def test_addresses_are_read_as_people_type_them(text, host, port):
    address = parse_address(text, "--bind", port_needed=False)
    assert address == (host, port)
    assert parse_address(str(address), "--bind") == address


@pytest.mark.parametrize(
    "text", ["", "alpha", "a:65536", "a:b", "fd00::5:5555", "http://a:1", "0.0.0.0:1", "a:0", "²"]
)
def test_a_destination_needs_a_host_and_a_port(text):
    with pytest.raises(InputError, match="--broker"):
        parse_destination(text, "--broker")


def test_a_port_that_is_taken_is_named():
    with listen(Address("localhost", 0), False) as first:
        port = first.getsockname()[1]
        with pytest.raises(InputError, match=f"localhost:{port}: .*Choose another port"):
            listen(Address("localhost", port), False)


def test_every_option_has_its_variable():
    options = [
        parameter
        for command in typer.main.get_command(app).commands.values()
        for parameter in command.params
        if parameter.param_type_name == "option"
    ]
    assert {"--advertise", "--image", "--set"} < {option.opts[0] for option in options}
    unusual = [
        option.envvar
        for option in options
        if option.envvar != f"DUALCAST{option.opts[0][1:].replace('-', '_').upper()}"
    ]
    # The broker's address, set for a whole container, must not open the page to the network.
    assert unusual == ["DUALCAST_WATCH_BIND"]


def test_the_id_falls_back_on_a_rank(monkeypatch):
    for variable in services.RANKS:
        monkeypatch.delenv(variable, raising=False)
    with pytest.raises(InputError, match="Give --id"):
        services._rank()
    # Each overrules those before it: mpirun's ranks may lie within one Slurm task.
    launchers = ["SLURM_PROCID", "PMI_RANK", "OMPI_COMM_WORLD_RANK", "JOB_COMPLETION_INDEX"]
    for rank, variable in enumerate(launchers, start=3):
        monkeypatch.setenv(variable, str(rank))
        assert services._rank() == rank


@pytest.mark.skipif(not shutil.which("mpirun"), reason="mpirun is not installed")
def test_mpirun_starts_the_nodes(tmp_path, processes):
    broker, address = processes.broker(write_scenario(tmp_path), "--out", "run")
    variables = {
        "DUALCAST_BROKER": address,
        "DUALCAST_PLANT": "plants.py:make",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    nodes = processes.start("node", program=["mpirun", "-n", 2, *DUALCAST], env=variables)
    for process in (nodes, processes.start("topology", env=variables), broker):
        process.ends()
    assert same_numbers(dualcast.load(tmp_path / "run"), simulated(tmp_path))


def fixed_ports(count):
    """Free ones, below those that the system hands to other tests meanwhile."""
    ports = []
    for port in random.sample(range(20_000, 30_000), 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
    return ports[:count]


def test_they_start_in_any_order_and_say_for_whom_they_wait(tmp_path, processes):
    scenario, ports = write_scenario(tmp_path), fixed_ports(3)
    # A tunnel or a published port takes connections, and drops them, until its broker is up.
    with socket.create_server(("127.0.0.1", ports[2])) as tunnel:
        address = f"localhost:{ports[2]}"
        common = ["--broker", address, *PLANT]
        first = processes.start("node", "--id", 1, "--bind", ports[1], *common)
        topology = processes.start("topology", "--broker", address)
        tunnel.settimeout(60)
        waits = [f"Waiting for the broker at {address}", f"at {address} is no dualcast broker"]
        while not all(words in each.output for each in (first, topology) for words in waits):
            tunnel.accept()[0].close()
    topology.terminate()
    topology.ends(130)

    broker = processes.start("broker", scenario, "--bind", address, "--out", "run", "--no-report")
    for process in (broker, first):
        process.says("aiting for node 0 to start, and for the topology service")
    named = ["--bind", f"127.0.0.1:{ports[0]}", "--advertise", "localhost"]
    last = processes.start("node", "--id", 0, *named, *common)
    until(lambda: status(address)["waiting_for"] == "the topology service", "node 0")
    told = [node["address"] for node in status(address)["nodes"]]
    assert told == [f"localhost:{ports[0]}", f"127.0.0.1:{ports[1]}"]

    for process in (processes.start("topology", "--broker", address), broker, first, last):
        process.ends()
    assert same_numbers(dualcast.load(tmp_path / "run"), simulated(tmp_path))


@needs_lab
@pytest.mark.parametrize("six", [False, further(True)], ids=["only-ipv4-leads-there", "only-ipv6"])
def test_hosts_meet_though_one_address_of_each_name_leads_nowhere(tmp_path, processes, six):
    scenario, hosts = write_scenario(tmp_path, 4), ["alpha", "beta"]
    with Network(hosts) as network:
        nowhere = "10.0.9.9" if six else "fd00:dc::99"  # in the lab's network, and nobody's
        lines = [f"{nowhere} {host}\n{network.address(host, six)} {host}\n" for host in hosts]
        (tmp_path / "hosts").write_text("".join(lines))
        script = 'mount -n --bind hosts /etc/hosts && exec "$@"'

        def start(host, *arguments):
            inside = [*network.on(host), "unshare", "--mount", "sh", "-c", script, "sh"]
            variables = {"DUALCAST_BROKER": "alpha:5555", "DUALCAST_INSECURE": "1"}
            return processes.start(*arguments, program=[*inside, *DUALCAST], env=variables)

        started = [
            start("beta", "node", "--id", 0, *PLANT),
            start("beta", "node", "--id", 1, *PLANT, "--advertise", "beta"),
            start("beta", "node", "--id", 2, *PLANT, "--bind", "0.0.0.0:5602"),
            start("alpha", "node", "--id", 3, *PLANT, "--bind", "alpha:5603"),
            start(
                "alpha", "broker", scenario, "--bind", "alpha:5555", "--out", "run", "--no-report"
            ),
        ]
        started[-1].says("Listening on")
        start("beta", "status").ends()
        for process in (start("beta", "topology"), *started):
            process.ends()
    assert same_numbers(dualcast.load(tmp_path / "run"), simulated(tmp_path))


def test_a_peer_that_cannot_be_reached_is_named_with_its_address(tmp_path, processes):
    scenario = write_scenario(tmp_path, rounds=100_000, **{"network.deadline": 0.2})
    broker, address = processes.broker(scenario, "--out", "run")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        wrong = f"127.0.0.1:{closed.getsockname()[1]}"
        sender = processes.start("node", "--broker", address, "--id", 0, *PLANT)
        processes.start("node", "--broker", address, "--id", 1, *PLANT, "--advertise", wrong)
        processes.start("topology", "--broker", address)
        sender.says(f"Cannot reach node 1 at {wrong}: connection refused")
        broker.says(f"node 0 cannot reach node 1 at {wrong}: connection refused; .*--advertise")
    assert event(tmp_path / "run", "unreachable").node == 1
