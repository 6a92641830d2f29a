"""Where to draw the points of a diagram, so that distances on the page follow those in the graph.

Classical scaling from a few pivots gives a start (Brandes and Pich, 2006), and stress majorisation
(Gansner, Koren and North, 2004) refines it. Nothing is random.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from dualcast.core.arrays import Floats, Ints

Places = NDArray[np.complex128]
MOST_PAIRS, STEPS = 150_000, 80
GOLDEN_ANGLE = 2.399963


def place(size: int, links: Ints, width: float, height: float) -> Places:
    """x + iy of each point, within that box. `links` is (links, 2)."""
    graph = sparse.csr_matrix((np.ones(len(links)), tuple(links.T)), shape=(size, size))
    pivots, hops = _pivots(graph)
    places = _scaled(hops) + 0.1 * np.exp(1j * GOLDEN_ANGLE * np.arange(size))  # parts twins
    ones, others = np.tile(np.arange(size), len(pivots)), np.repeat(pivots, size)
    lengths = hops.ravel()
    if len(pivots) < size:  # far pivots give the outline, and neighbours the detail
        ones, others = np.append(ones, links), np.append(others, links[:, ::-1])
        lengths = np.append(lengths, np.ones(links.size))
    weights = (lengths > 0) / np.maximum(lengths, 1) ** 2
    pull = sparse.csr_matrix((weights, (ones, np.arange(len(ones)))), shape=(size, len(ones)))
    totals = np.maximum(np.bincount(ones, weights, size), 1e-9)
    for _ in range(STEPS):
        apart = places[ones] - places[others]
        wanted = apart * (lengths / np.maximum(np.abs(apart), 1e-9) - 1)
        places += 0.8 * (pull @ wanted) / totals  # a whole step would swing to and fro
    return _fitted(places, width, height)


def _pivots(graph: sparse.csr_matrix) -> tuple[Ints, Floats]:
    """Points far from each other, and the hops (pivots, points) from them."""
    size = graph.shape[0]
    pivots, rows, nearest = [], [], np.full(size, np.inf)
    for _ in range(min(size, max(MOST_PAIRS // size, 2))):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, "D", False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    joined = np.isfinite(hops)
    return np.array(pivots), np.where(joined, hops, 0.75 * hops[joined].max() + 1.5)


def _scaled(hops: Floats) -> Places:
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(squares @ squares.T)
    spread = axes[:, -2:].T @ squares / np.maximum(sizes[-2:, None], 1e-9) ** 0.25
    places: Places = spread[-1] + 1j * spread[0]
    return places * float(hops.max() / 2 / max(np.abs(places).max(), 1e-9))


def _fitted(places: Places, width: float, height: float) -> Places:
    """With the longest axis level, and stretched to fill the box."""
    places = places - places.mean()
    places *= np.exp(-0.5j * np.angle((places**2).sum()))
    x, y = (
        (each - (each.min() + each.max()) / 2) / max(np.ptp(each), 1) + 0.5
        for each in (places.real, places.imag)
    )
    fitted: Places = width * x + 1j * height * y
    return fitted
