"""Random streams keyed by (seed, purpose, node, block of rounds).

No draw depends on an earlier one, so a restarted node and a simulated one see the same numbers.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from dualcast.core.arrays import Floats

BLOCK = 256


class Purpose(IntEnum):
    """These values are part of the record format: a replay depends on them."""

    EXPLORATION = 1
    START = 2
    GRAPH = 3
    PROBLEM = 4
    NOISE = 5
    FUEL = 6


def generator(seed: int, purpose: Purpose, node: int, block: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, int(purpose), node, block])


class Draws:
    """Each round's random numbers for a batch of nodes, made a block of rounds at a time.

    `keys` holds a (seed, node) for each row. `draw(rng, count)` returns `count` rounds' numbers.
    """

    def __init__(
        self,
        keys: Sequence[tuple[int, int]],
        purpose: Purpose,
        draw: Callable[[np.random.Generator, int], Floats],
        block: int = BLOCK,
    ) -> None:
        self._keys, self._purpose, self._draw, self._block = keys, purpose, draw, block
        self._held = -1
        self._numbers: Floats = np.empty(0)

    def at(self, t: int) -> Floats:
        """Round t's numbers, one row a node."""
        block, offset = divmod(t - 1, self._block)
        if block != self._held:
            rngs = (generator(seed, self._purpose, node, block) for seed, node in self._keys)
            self._numbers = np.stack([self._draw(rng, self._block) for rng in rngs], axis=1)
            self._held = block
        numbers: Floats = self._numbers[offset]
        return numbers
