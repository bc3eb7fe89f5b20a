"""Placing a network's people on a page."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components

from shamble.common.arrays import Floats
from shamble.common.streams import stream

ROUNDS = 250
MESH = 96
# Up to this many people, every pair's push is worked out, at a cost that grows as the square.
MOST_EXACT = 400


def lay_out(people: int, pairs: NDArray[np.int32]) -> Floats:
    """Links pull and people push, after Fruchterman and Reingold.

    In a large network the push is worked out on a mesh, so the cost grows only with its size.
    """
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(people, people)).tocsr()
    links = links + links.T
    degrees = links.sum(axis=1)[:, None]
    places = stream(0, "layout").uniform(-1, 1, (people, 2))
    components = connected_components(links)[1]
    is_outside = (components != np.bincount(components).argmax())[:, None]
    scale = np.sqrt(np.maximum(degrees, 1) * max(degrees.mean(), 1))
    for step in np.geomspace(0.3, 0.004, ROUNDS):
        pull = 3 * (links @ places - degrees * places) / scale
        force = pull + _push(places) - np.where(is_outside, 0.9, 0.35) * places
        strength = np.linalg.norm(force, axis=1, keepdims=True)
        places += force * np.minimum(0.2, step / (strength + 1e-12))
    return places


def _push(places: Floats) -> Floats:
    spots = places @ [1, 1j]
    if len(spots) <= MOST_EXACT:
        gaps = spots[:, None] - spots
        push = (gaps / (np.abs(gaps) ** 2 + 1e-4)).mean(axis=1)
    else:
        side = np.ptp(places) / (MESH - 1)
        cells = np.rint((places - places.min()) / side).astype(int).T
        density = np.bincount(cells[0] * 2 * MESH + cells[1], minlength=4 * MESH**2) / len(spots)
        offsets = fft.fftfreq(2 * MESH, 1 / (2 * MESH)) * side
        gaps = offsets[:, None] + 1j * offsets
        grid = density.reshape(gaps.shape)
        field = fft.ifft2(fft.fft2(grid) * fft.fft2(gaps / (np.abs(gaps) ** 2 + 1e-12)))
        within = spots - (places.min() + side * cells.T) @ [1, 1j]
        push = field[cells[0], cells[1]] + within * grid[cells[0], cells[1]] * np.pi / side**2
    return np.column_stack([push.real, push.imag])
