import json
import shutil
import stat

import numpy as np
import pytest
from support.hosts import PLANT, simulated, write_scenario
from support.processes import same_numbers

import dualcast
from dualcast import InputError
from dualcast.core.record.reader import Record
from dualcast.lab.results.merge import merge
from dualcast.lab.results.run import score
from dualcast.lab.simulated.replay import replay

SCORES = ("loss", "dynamic_regret", "static_regret", "violation")


def found_in(files, numbers):
    """The numbers that the files hold, raw or as msgpack has them."""
    data = b"".join(file.read_bytes() for file in files if file.is_file())
    return {x for x in numbers if any(np.array(x, f"{end}f8").tobytes() in data for end in "<>")}


def test_the_broker_learns_nothing_until_the_records_are_merged(tmp_path, processes):
    scenario = write_scenario(tmp_path, private=True, **{"network.route": "relay"})
    run = tmp_path / "run"
    broker, address = processes.broker(scenario, "--out", run)
    members = [
        processes.start("node", "--broker", address, "--id", node, *PLANT, "--out", f"host-{node}")
        for node in (0, 1)
    ]
    for process in (processes.start("topology", "--broker", address), *members, broker):
        process.ends()
    assert "a relay sees every dual message" in broker.output

    public = simulated(tmp_path, private=False)
    bounds = [0.125, 50.375]
    arrays = [*public.decisions, public.losses, public.constraints, np.array(bounds)]
    secrets = {float(x) for array in arrays for x in array.ravel()} - {0.0}
    kept = sorted(tmp_path.glob("host-*/*"))
    assert found_in(kept, secrets) == secrets
    assert not found_in(run.rglob("*"), secrets)
    assert [stat.S_IMODE(path.stat().st_mode) for path in kept] == [0o600, 0o600]
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["status"], summary["rounds"]) == ("finished", 12)
    for key in SCORES:
        assert summary[key] is None and "private" in summary["reasons"][key]

    with pytest.raises(InputError, match="no record of node 1"):
        merge(run, [tmp_path / "host-0"])
    with pytest.raises(InputError, match=r"There is no .*host-9"):
        merge(run, [tmp_path / "host-0", tmp_path / "host-9"])
    broken = tmp_path / "broken" / kept[1].name
    broken.parent.mkdir()
    for content in (b"", kept[1].read_bytes()[:5000], b"no database" * 100):
        broken.write_bytes(content)
        with pytest.raises(InputError, match=kept[1].name):
            merge(run, [kept[0], broken])
    assert next(Record(run).rounds()).entries is None

    shutil.copy(kept[0], run)
    merge(run, [kept[1]])
    merged = score(run)
    assert same_numbers(dualcast.load(run), public)
    assert [merged.summary[key] for key in SCORES] == [public.summary[key] for key in SCORES]
    assert replay(run).identical


def test_a_public_run_has_nothing_to_merge(tmp_path):
    write_scenario(tmp_path)
    with pytest.raises(InputError, match="not private"):
        merge(simulated(tmp_path).folder, [])


def test_a_failing_plant_keeps_its_values_from_the_broker(tmp_path, processes):
    scenario = write_scenario(tmp_path, nodes=1, private=True)
    with open(tmp_path / "plants.py", "a") as file:
        file.write("Boiler.measure = lambda self, t, x: (31337.5, [])\n")
    broker, address = processes.broker(scenario, "--out", "run")
    processes.start("topology", "--broker", address)
    assert "31337.5" in processes.start("node", "--broker", address, "--id", 0, *PLANT).ends(1)
    said = broker.ends(1)
    assert "The plant of node 0, in round 1, returned the wrong shape" in said
    assert "31337" not in said + Record(tmp_path / "run").get("error")
