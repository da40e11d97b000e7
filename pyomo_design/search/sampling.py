"""Points of the unit cube from which to start a search."""

import itertools

import numpy as np
from scipy.stats import qmc

from ..arrays import Array


def filling(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """`count` points that fill the cube evenly: a Sobol sequence with a random shift."""
    points = qmc.Sobol(dimension, scramble=False).random_base2((count - 1).bit_length())[:count]
    shifted: Array = (points + rng.random(dimension)) % 1
    return shifted


def corners(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """All the corners if there are at most `count`, else `count` random ones."""
    if 2**dimension <= count:
        return np.array(list(itertools.product([0.0, 1.0], repeat=dimension)))
    return rng.integers(0, 2, (count, dimension)).astype(float)


def with_faces(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Corners, then points of which a third lie on faces and edges, where minima often are."""
    points = filling(count, dimension, rng)
    pushed = points[2::3]
    pushed[:] = np.where(rng.random(pushed.shape) < 0.4, pushed.round(), pushed)
    return np.concatenate([corners(max(2, count // 64), dimension, rng), points])[:count]
