"""Where each node's numbers lie in a recorded round."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Layout:
    """A round is one entry a node: p for the point played, K readings, m multipliers.

    A reading is 1 + m values. In an `extended` record each also has p for the point reached, and
    the readings are followed by how many of them were taken; the others are zeros.

    Of the `pooled` constraints, which follow the m others, there are no readings. A node sends
    their multipliers after its entry, and the round ends with the live nodes' means.
    """

    domains: Sequence[dict[str, Any]]  # as `describe` gives them
    bounds: Sequence[float | None]
    senses: Sequence[str]
    measurements: int | Sequence[int]  # K, of all the nodes or of each
    extended: bool = False
    pooled: Sequence[str] = ()  # their senses
    external: bool = False  # as `Plants.external`

    @classmethod
    def of(
        cls,
        domains: Sequence[dict[str, Any]],
        bounds: Sequence[float | None],
        senses: Sequence[str],
        samples: Sequence[int],
        extended: bool,
        pooled: int,
    ) -> "Layout":
        """From the senses of all the constraints."""
        m = len(senses) - pooled
        return cls(domains, bounds, senses[:m], samples, extended, senses[m:])

    @property
    def all_senses(self) -> tuple[str, ...]:
        return (*self.senses, *self.pooled)

    @cached_property
    def dimensions(self) -> Ints:
        return np.array([len(d["lower" if "lower" in d else "centre"]) for d in self.domains])

    @cached_property
    def samples(self) -> Ints:
        """Each node's K."""
        return np.broadcast_to(self.measurements, len(self.domains))

    @cached_property
    def starts(self) -> Ints:
        """Node i's entry runs from starts[i] up to starts[i + 1]."""
        m, p = len(self.senses), self.dimensions
        readings = self.samples * (1 + m + self.extended * p) + self.extended
        return np.concatenate(([0], np.cumsum(p + readings + m)))

    @property
    def width(self) -> int:
        return int(self.starts[-1]) + len(self.pooled)

    def joined(self, nodes: Ints, entries: bytes, live: Bools) -> Floats:
        """A round, from the entries that these nodes sent. Only the live ones count."""
        end, count = self.starts[-1], len(self.pooled)
        row = np.full(end + count * len(live), np.nan)
        row[self.sent_columns(nodes)] = np.frombuffer(entries)
        if np.count_nonzero(live) < len(nodes):
            row[self.sent_columns(nodes[~live[nodes]])] = np.nan
        return np.append(row[:end], mean_of(row[end:].reshape(-1, count)[live])) if count else row

    def sent_columns(self, nodes: Ints) -> Ints:
        """Where their numbers go, if each node's pooled multipliers follow the last entry."""
        known, count = self._sent_columns, len(self.pooled)
        if (key := nodes.tobytes()) not in known:
            if sum(map(len, known)) > 4 * 8 * len(self.domains):
                known.clear()
            firsts = np.column_stack((self.starts[nodes], self.starts[-1] + count * nodes)).ravel()
            sizes = np.column_stack((np.diff(self.starts)[nodes], 0 * nodes + count)).ravel()
            known[key] = np.arange(sizes.sum()) + (firsts - np.cumsum(sizes) + sizes).repeat(sizes)
        return known[key]

    @cached_property
    def _sent_columns(self) -> dict[bytes, Ints]:
        return {}

    def sent_size(self, node: int) -> int:
        """The bytes of a node's entry, as it sends it."""
        return 8 * (self._widths[node] + len(self.pooled))

    @cached_property
    def _widths(self) -> list[int]:
        widths: list[int] = np.diff(self.starts).tolist()
        return widths

    def columns(self, nodes: Ints) -> Ints:
        """The entries' columns (B, w), for nodes of one p and K."""
        first = nodes[0]
        return self.starts[nodes, None] + np.arange(self.starts[first + 1] - self.starts[first])

    def all_decisions(self, rounds: Floats) -> Floats:
        """(..., Σp), node after node."""
        return rounds[..., self._coordinates[0]]

    def all_reached(self, rounds: Floats) -> Floats:
        return rounds[..., self._coordinates[self.extended]]

    @cached_property
    def _coordinates(self) -> tuple[Ints, Ints]:
        """The columns of the points played, and in an extended record of those reached."""
        p = self.dimensions
        played = np.repeat(self.starts[:-1] - (np.cumsum(p) - p), p) + np.arange(p.sum())
        return played, played + np.repeat(p, p) + 1 + len(self.senses)

    def readings(self, rounds: Floats, nodes: Ints) -> Floats:
        """(..., B, K, ·), for nodes of one p and K."""
        p, count = self.dimensions[nodes[0]], self.samples[nodes[0]]
        offsets = np.arange(count * (1 + len(self.senses) + self.extended * p)).reshape(count, -1)
        return rounds[..., (self.starts[nodes] + p)[:, None, None] + offsets]

    def counts(self, rounds: Floats) -> Floats:
        """(..., n), the readings taken; NaN for a node that was down."""
        if self.extended:
            return rounds[..., self.starts[1:] - len(self.senses) - 1]
        return np.where(np.isnan(rounds[..., self.starts[:-1]]), np.nan, self.samples)

    def played_values(self, rounds: Floats) -> Floats:
        """(..., n, 1 + m), of the first reading."""
        offsets = np.arange(1 + len(self.senses))
        return rounds[..., (self.starts[:-1] + self.dimensions)[:, None] + offsets]

    def second_values(self, rounds: Floats) -> Floats:
        """The same of the second; of the first again for a node whose K is 1."""
        p, offsets = self.dimensions, np.arange(1 + len(self.senses))
        skipped = (self.samples > 1) * (len(offsets) + self.extended * p)
        return rounds[..., (self.starts[:-1] + p + skipped)[:, None] + offsets]

    def duals(self, rounds: Floats) -> Floats:
        """(..., n, m)"""
        return rounds[..., self.starts[1:, None] + np.arange(-len(self.senses), 0)]

    def pooled_duals(self, rounds: Floats) -> Floats:
        return rounds[..., self.starts[-1] :]


def mean_of(rows: Floats) -> Floats:
    """Added in order, so that it has the same bits wherever it is taken."""
    return np.add.accumulate(rows)[-1] / len(rows) if len(rows) else np.full(rows.shape[1], np.nan)
