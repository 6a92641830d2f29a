"""Every problem, learner and graph, by the name that a scenario gives it.

A new one is a file and a line here. Each is imported only when asked for, which keeps a node light.
"""

# Subclasses of core.problem.Problem, by problem.kind.
PROBLEMS = {
    "grid": "dualcast.problems.grid.problem:Grid",
    "paper": "dualcast.problems.paper.problem:Paper",
    "custom": "dualcast.problems.custom.problem:Custom",
}

# Subclasses of node.learners.base.Learner, by learner.kind and learner.steps.
LEARNERS = {
    ("tracking", "auto"): "dualcast.node.learners.tracking.learner:Tracking",
    ("two-point", "auto"): "dualcast.node.learners.automatic:AutoTwoPoint",
    ("one-point", "auto"): "dualcast.node.learners.automatic:AutoOnePoint",
    ("two-point", "theorem"): "dualcast.node.learners.theorem:TwoPoint",
    ("one-point", "theorem"): "dualcast.node.learners.theorem:OnePoint",
}

# network.max_age by default, for the learners that are made for late messages.
MAX_AGES = {"tracking": 50}

# Subclasses of topology.graphs.Graph, by topology.kind.
GRAPHS = {
    "random": "dualcast.topology.graphs:RandomGraph",
    "path": "dualcast.topology.graphs:PathGraph",
    "ring": "dualcast.topology.graphs:RingGraph",
    "complete": "dualcast.topology.graphs:CompleteGraph",
    "exponential": "dualcast.topology.graphs:ExponentialGraph",
}

# What core.devices loads: a `Devices` from --modbus, the emulator, and a problem as it was metered.
MODBUS = {
    "devices": "dualcast.problems.grid.devices.driver:ModbusDevices",
    "emulator": "dualcast.problems.grid.devices.server:emulate",
    "metered": "dualcast.problems.grid.devices.metered:MeteredGrid",
}
