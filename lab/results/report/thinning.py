"""Fewer points than rounds, with every spike kept."""

import numpy as np

from dualcast.core.arrays import Floats, Ints

COLUMNS = 480  # about one for each pixel of a chart


def extremes(values: Floats) -> Ints:
    """The rows to draw: both ends, and each column's least, greatest and first missing value."""
    if len(values) <= 2 * COLUMNS:
        return np.arange(len(values))
    size = -(-len(values) // COLUMNS)
    columns = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(columns)
    starts = np.arange(0, len(values), size)
    least = starts + np.where(missing, np.inf, columns).argmin(axis=1)
    greatest = starts + np.where(missing, -np.inf, columns).argmax(axis=1)
    gaps = (starts + missing.argmax(axis=1))[missing.any(axis=1)]
    return np.unique(np.concatenate((least, greatest, gaps, [0, len(values) - 1])))


def envelope(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's middle row, and the least and greatest value in it."""
    starts = np.arange(0, len(low), -(-len(low) // COLUMNS))
    middles = (starts + np.append(starts[1:], len(low)) - 1) / 2
    return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
