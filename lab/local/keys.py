"""The keys of a run whose processes are all on this machine."""

from collections.abc import Sequence
from pathlib import Path

from dualcast.core.transport.keys import Keys, held_by, load_keys, load_node_keys, role_of


def keys_of_run(folder: Path, shares: Sequence[Sequence[int]]) -> dict[str, Keys]:
    """By process. One of several nodes with no key in the folder gets one for this run."""
    found = {role: load_keys(folder, role) for role in ("broker", "topology")}
    shards = [held_by(role) for role in found["broker"].of_nodes(shares[-1][-1] + 1)]
    for nodes in shares:
        if len(nodes) == 1 or any(shard.issuperset(nodes) for shard in shards):
            found[role_of(nodes)] = load_node_keys(folder, nodes)
        else:
            found["broker"], found[role_of(nodes)] = found["broker"].with_role(role_of(nodes))
    return found
