"""Random faults for a run in virtual time."""

from pathlib import Path

ROUNDS = 8
UNITS = Path(__file__).parents[1] / "release" / "inputs" / "units.csv"


def planned_faults(rng, nodes):
    start = rng.randint(1, ROUNDS)
    options = [
        {"kind": "loss", "probability": 0.3, "burst": rng.randint(1, 3)},
        {"kind": "duplicate", "probability": 0.3},
        {"kind": "delay", "seconds": 0.1, "jitter": 0.2},
        {"kind": "partition", "nodes": [0], "start": start, "end": start + 2},
        {"kind": "pause", "node": 0, "round": start, "seconds": rng.choice([0.3, 1.5])},
        {"kind": "crash", "node": nodes - 1, "round": start, "restart": start + rng.randint(1, 9)},
        {"kind": "delay", "seconds": 0.5, "jitter": 0.4},
        {"kind": "delay", "seconds": 0.05, "jitter": 0.04, "broker": True},
        {"kind": "loss", "probability": 0.2, "burst": rng.randint(1, 2), "broker": True},
        {"kind": "partition", "nodes": [1], "start": start, "end": start + 1, "broker": True},
        {"kind": "meter", "node": 0, "start": start, "end": start + 2, "stuck": True},
        {"kind": "false_data", "node": 1, "start": start, "end": start + 2, "scale": 3},
    ]
    return rng.sample(options, rng.randint(0, 4))


def routes(rng):
    return {"route": rng.choice(["direct", "relay"]), "lookahead": rng.choice([0, 0, 0, 1, 2, 5])}


def strike(world, rng):
    """One fault that nobody announced."""
    node = rng.choice(list(world.nodes))
    kind = rng.choice(["kill", "restart", "freeze", "broker", "topology", "stall", "slow"])
    if kind in ("kill", "restart"):
        world.nodes[node].alive = False
        if kind == "restart" or world.nodes[node] is world.nodes[0]:  # so that one is always left
            world.after(
                rng.uniform(0, 2), lambda: world.nodes[node].alive or world.start_node(node)
            )
    elif kind in ("freeze", "stall"):
        victim = world.nodes[node] if kind == "freeze" else world.broker
        victim.frozen_until = world.now + rng.uniform(0, 2.5)
    elif kind == "slow":
        world.nodes[node].plant_seconds = rng.uniform(0, 2)
    elif kind == "broker":
        world.broker.sends_left = rng.randint(0, 6)
    else:
        world.topology.alive = False
        world.after(rng.uniform(0, 2), world.start_topology)


def as_real_plants(source, rng):
    """Read once or many times a round, and perhaps units that lag."""
    source["learner"]["samples"] = rng.choice([1, 1, 3, "auto"])
    if rng.random() < 0.5:
        lag = rng.choice([{"response": 0.3}, {"ramp": 0.05}, {}])
        source["problem"] = {"units": str(UNITS), "load": 100, "noise": 0.005, **lag}
