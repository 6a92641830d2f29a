"""Real runs under random faults and real signals. Each must finish, and replay to the bit."""

import argparse
import contextlib
import json
import random
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
from process_tree import ProcessTree, dualcast_run, recorded

import dualcast
from dualcast.core.transport.keys import held_by

ROUNDS, NODES = 150, 5
DEAD_AFTER = 1.0
FAULTS = [
    '{kind = "loss", probability = 0.2, burst = 2}',
    '{kind = "duplicate", probability = 0.2}',
    '{kind = "delay", seconds = 0.002, jitter = 0.002}',
    '{kind = "partition", nodes = [0, 1], start = 30, end = 50}',
    '{kind = "pause", node = 1, round = 60, seconds = 0.3}',
    '{kind = "crash", node = 4, round = 40, restart = 70}',
    '{kind = "delay", seconds = 0.3, jitter = 0.2, start = 20, end = 30}',
    '{kind = "delay", seconds = 0.003, jitter = 0.002, broker = true}',
    '{kind = "loss", probability = 0.1, broker = true}',
    '{kind = "partition", nodes = [2], start = 80, end = 90, broker = true}',
    '{kind = "meter", node = 0, start = 50, end = 70, stuck = true}',
    '{kind = "false_data", node = 3, start = 10, end = 40, scale = 2}',
]
BLOWS = ["kill node", "stop node briefly", "stop node for long"]
BLOWS += ["kill broker", "stop broker", "kill topology", "stop topology"]


def strike(blow: str, node: int, folder: Path, tree: ProcessTree) -> bool:
    """False if the victim was not there to be struck."""
    action, role = blow.split()[:2]
    pids = json.loads((folder / "logs" / "processes.json").read_text())["pids"]
    pid = next(
        (
            p
            for name, p in pids.items()
            if name == role or (role == "node" and node in held_by(name))
        ),
        0,
    )
    with contextlib.suppress(psutil.NoSuchProcess):
        for victim in [member for member in tree.members() if member.pid == pid]:
            if action == "kill":
                victim.kill()
            else:
                victim.send_signal(signal.SIGSTOP)
                time.sleep(DEAD_AFTER * (1.5 if "long" in blow else 0.4))
                victim.send_signal(signal.SIGCONT)
            return True
    return False


def one_run(seed: int, scratch: Path) -> list[str]:
    """Raises AssertionError if a guarantee is broken. Returns the blows that landed."""
    rng, folder, landed = random.Random(seed), scratch / "run", []
    settings = {
        "rounds": ROUNDS,
        "learner.kind": rng.choice(["tracking", "two-point", "one-point"]),
        **rng.choice([{}, {"network.route": "relay"}, {"network.lookahead": rng.choice([2, 10])}]),
        "network.deadline": 0.15,
        "network.dead_after": DEAD_AFTER,
        "network.period": 0.005,  # so that the run is not over before the blows fall
        "faults": f"[{', '.join(rng.sample(FAULTS, rng.randint(0, 4)))}]",
    }
    command = [*dualcast_run("case14", folder, settings), "--no-report"]
    command += ["--processes", rng.randint(1, 4)] * (seed % 2)
    with ProcessTree([command], scratch / "log") as tree:
        for t in sorted(rng.sample(range(1, ROUNDS - 30), 3)):
            blow, node = rng.choice(BLOWS), rng.randrange(NODES)
            tree.wait_for(lambda t=t: recorded(folder) >= t, every=0.005, most=120)
            if strike(blow, node, folder, tree):
                landed.append(blow)
        status = tree.finish(120)
    story = f"seed {seed}, after {landed}:\n{(scratch / 'log').read_text()}"
    assert status == 0 and dualcast.load(folder).rounds == ROUNDS, story
    verdict = dualcast.replay(folder)
    assert verdict.identical and verdict.rounds == ROUNDS, f"{verdict}, {story}"
    return landed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options, blows, failures = parser.parse_args(), Counter[str](), 0
    for seed in range(options.first_seed, options.first_seed + options.runs):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                blows.update(one_run(seed, Path(scratch)))
            except AssertionError as error:
                failures += 1
                print(error, flush=True)
    print(f"{options.runs - failures} of {options.runs} runs finished and replayed bit for bit.")
    print("Blows:", ", ".join(f"{blow} {count}" for blow, count in sorted(blows.items())))
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()
