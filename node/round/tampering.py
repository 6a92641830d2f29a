"""Faults that falsify what a learner reads, or what its neighbours hear. The record stays true."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.scenario.schema import LIES, Fault

# A scaled price comes back from the neighbours to be scaled again, and would soon overflow.
LARGEST_LIE = 1e12


class Tampering:
    def __init__(self, faults: Sequence[Fault], nodes: Sequence[int]) -> None:
        """`nodes` has the node of each row."""
        self._lies = [
            (fault, np.flatnonzero(np.equal(nodes, fault.node)))
            for fault in faults
            if fault.kind in LIES and fault.node in nodes
        ]
        self._stuck_at: dict[Fault, Floats] = {}

    def __bool__(self) -> bool:
        return bool(self._lies)

    def read(self, t: int, values: Floats) -> Floats:
        """The values (B, K, 1 + m) as the meters show them. One sticks at its first reading."""
        for fault, rows in self._lies:
            if fault.kind == "meter" and fault.covers(t):
                values = values.copy()
                if fault.stuck:
                    values[rows] = self._stuck_at.setdefault(fault, values[rows, :1])
                else:
                    values[rows] = fault.scale * values[rows] + fault.offset
        return values

    def told(self, t: int, message: Floats, prices: slice) -> Floats | None:
        """The message as it is sent; None if that is as it is."""
        told = None
        for fault, rows in self._lies:
            if fault.kind == "false_data" and fault.covers(t):
                told = message.copy() if told is None else told
                true = told[rows, prices]
                most = np.maximum(np.abs(true), LARGEST_LIE)
                told[rows, prices] = np.clip(fault.scale * true + fault.offset, -most, most)
        return told
