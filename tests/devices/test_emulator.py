"""`dualcast emulate`, as other people's clients meet it."""

import re
import shutil
import socket
import struct
import subprocess

import numpy as np
import pytest
from support.modbus import ask, emulator, floats, three_units, write
from support.processes import Processes, until

import dualcast
from dualcast.core.model import devices
from dualcast.lab.prepare import prepare
from dualcast.problems.grid.devices.emulator import EmulatedUnits


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    processes = Processes(folder := tmp_path_factory.mktemp("emulator"))
    yield emulator(processes, three_units(folder))
    processes.close()


def started(scenario, overrides=None, fallback_after=None):
    prepared = prepare(scenario, {"network.period": 1} | (overrides or {}))
    units = EmulatedUnits(prepared.scenario, prepared.problem, fallback_after)
    units.start(0.0)
    return units


def outputs(units, node, times):
    return [units.advance(now) or units.shown(node)["output"] for now in times]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_sets_an_output_and_reads_it_back(served):
    def mbpoll(table, *words):
        command = f"mbpoll -1 -0 -B -o 10 -a 2 -r 0 -p {served[1]} -t {table}:float".split()
        said = subprocess.run([*command, *words], capture_output=True, text=True, check=True).stdout
        return [float(value) for value in re.findall(r"^\[\d+]:\s+(\S+)", said, re.M)]

    mbpoll(4, "127.0.0.1", "42.5")
    assert mbpoll(4, "127.0.0.1") == [42.5]
    until(lambda: mbpoll(3, "127.0.0.1") == [42.5], "the output to follow")
    assert mbpoll(3, "-c", "4", "127.0.0.1") == [42.5, 12 * 42.5 + 0.1 * 42.5**2, 40, 0]


def test_it_prints_its_map_and_that_it_is_open_to_this_machine(served):
    for text in ("holding 0  set-point", "input 6    CO₂", "3  node 2, East", "no authentication"):
        assert text in served[0].output


def test_bad_requests_change_nothing(served):
    port = served[1]
    assert write(port, 1, struct.pack(">f", 50)) == 0
    assert [write(port, 1, struct.pack(">f", bad)) for bad in (np.nan, np.inf)] == [3, 3]
    assert [write(port, 1, b"\x7f\xc0", start) for start in (0, 1)] == [2, 2]
    assert write(port, 1, struct.pack(">f", 60), 1) == 2
    assert ask(port, 1, b"\x06\x00\x00\x7f\xc0") == b"\x86\x02"
    assert [write(port, device, struct.pack(">f", 60)) for device in (0, 4)] == [11, 11]
    assert ask(port, 1, b"\x04\x00\x13\x00\x02") == b"\x84\x02"
    assert ask(port, 1, b"\x01\x00\x00\x00\x01") == b"\x81\x01"
    assert floats(port, 1, 3, 1) == (50,)


@pytest.mark.parametrize(("asked", "held"), [(1e9, 100), (-5, 10)])
def test_a_set_point_out_of_range_is_held_at_the_limit(served, asked, held):
    assert write(served[1], 1, struct.pack(">f", asked)) == 0
    assert floats(served[1], 1, 3, 1) == (held,)
    until(lambda: floats(served[1], 1)[0] == held, "the output to follow")


def test_a_port_in_use_is_named(processes):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "Choose another port" in processes.start("emulate", "--bind", address).ends(2)


def test_units_lag_and_keep_to_their_ramps(tmp_path):
    units = started(three_units(tmp_path), {"problem.response": 0.5, "problem.ramp": 0.25})
    units.set(1, 64, 0.5)
    assert outputs(units, 1, [0.9, 1.1, 2.1, 4.1]) == [0, 20, 40, 58]


def test_a_unit_falls_back_when_its_set_points_cease(tmp_path):
    units = started(three_units(tmp_path), fallback_after=2)
    units.set(0, 70, 0.5)
    assert outputs(units, 0, [1.1, 2.1, 3.1]) == [70, 70, 10]


def test_a_crash_is_a_trip(tmp_path):
    crash = {"kind": "crash", "node": 0, "round": 3, "restart": 5}
    units = started(three_units(tmp_path), {"faults": [crash]})
    units.set(0, 70, 0.5)
    assert outputs(units, 0, [1.1, 2.1, 3.1, 4.1]) == [70, 0, 0, 10]


def test_step_t_has_the_load_and_the_weather_of_round_t():
    units, problem = started("demo"), prepare("demo").problem
    wind = int(problem.variable[0])
    units.set(wind, 1e9, 0.5)
    units.advance(600.5)
    load = sum(units.shown(node)["load"] for node in range(units.count))
    assert load == pytest.approx(problem.load_by_round(601)[-1])
    assert units.shown(wind)["output"] == problem.availability[10, 0]


def test_noise_is_the_scenarios(tmp_path):
    units = started(three_units(tmp_path), {"problem.noise": 0.02})
    units.set(1, 50, 0.5)
    assert np.std(outputs(units, 1, np.arange(1.5, 400))) == pytest.approx(1, rel=0.15)


def test_what_cannot_be_served_is_refused(tmp_path):
    rows = "".join(f"u{i},0,10,{10 + i},0.1\n" for i in range(248))
    (tmp_path / "many.csv").write_text(f"name,pmin,pmax,c1,c2\n{rows}")
    many = {"problem": {"units": str(tmp_path / "many.csv"), "load": 100}}
    with pytest.raises(dualcast.InputError, match="248 units, and Modbus device ids end at 247"):
        started(many)
    with pytest.raises(dualcast.InputError, match='this problem is "paper"'):
        started("paper")
    with pytest.raises(dualcast.InputError, match="group_by"):
        started("demo", {"problem.group_by": "fuel"})


def test_without_pymodbus_the_extra_is_named(monkeypatch):
    def absent(name):
        raise devices.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(devices.metadata, "version", absent)
    with pytest.raises(dualcast.InputError, match=r"none is installed. Run pip install '.\[modbus"):
        devices.open_devices("127.0.0.1:5020")
