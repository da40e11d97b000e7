"""Permutations of the candidates that change no design's value, as a factorial has many.

If one candidate can be mapped to others, then either it has a run, or none of them need have one.
That is the orbital branching of Ostrowski, Linderoth, Rossi and Smriglio.
"""

import numpy as np

from ...arrays import Array
from .information import Information

_MOST_CANDIDATES = 600
_MOST_ENTRIES = 150_000  # in all the permutations that are kept. Any part of them is valid.
_EXACT = 1e-11  # relatively, within which a permutation must leave the products as they are


class Symmetry:
    """`traits` (m, n) are what else must stay the same, such as a candidate's cost."""

    def __init__(self, information: Information, traits: Array) -> None:
        count, size, width, _ = information.slopes.shape
        self._maps = np.arange(size - 1)[None]
        rng = np.random.default_rng(0)
        if count == width == 1 and size <= _MOST_CANDIDATES:
            self._maps = _automorphisms(_products(information), traits, rng)
        self._hashes = rng.integers(1, 1 << 20, size - 1).astype(float)[self._maps].T
        self.size = len(self._maps)

    def orbits(self, low: Array, high: Array, chosen: Array) -> Array:
        """For each node with these bounds, the candidates that are as good as its chosen one."""
        orbits = np.zeros(low.shape, dtype=bool)
        orbits[np.arange(len(low)), chosen] = True
        if self.size > 1:
            states = low * (high.max(initial=0) + 1) + high
            keys = states @ self._hashes
            node, number = np.nonzero(keys[:, 1:] == keys[:, :1])
            image = self._maps[number + 1, chosen[node]]
            # One permutation for each image is enough, and a hash is no proof.
            first = np.unique(node * low.shape[1] + image, return_index=True)[1]
            node, image, maps = node[first], image[first], self._maps[number[first] + 1]
            same = (states[node[:, None], maps] == states[node]).all(1)
            orbits[node[same], image[same]] = True
        return orbits


def _products(information: Information) -> list[Array]:
    """Matrices (n, n) that fix the value of every design."""
    slopes, known = information.slopes[0, :-1, 0], information.known[0]
    products = [slopes @ slopes.T, slopes @ known @ slopes.T + 1.0]
    if information.targets is not None:
        effects = slopes @ information.targets[0]
        products.append(effects @ effects.T)
    return [each / (abs(each).max() or 1.0) for each in products]


def _automorphisms(products: list[Array], traits: Array, rng: np.random.Generator) -> Array:
    """Permutations (count, n) that keep the products and the traits, the identity first.

    A few base points are mapped in every possible way. Their products with the other points are
    a signature, which tells where those go.
    """
    size = traits.shape[1]
    colours = _colours(np.array(products).reshape(len(products), -1), rng).reshape(size, size)
    signatures = (_colours(traits, rng) + colours.sum(1) + 3 * colours.diagonal())[None]
    for _ in range(size):
        _, kinds, counts = np.unique(signatures[0], return_inverse=True, return_counts=True)
        if counts.max() == 1:
            break
        base = counts[kinds].argmax()
        parent, image = np.nonzero(signatures == signatures[0, base])
        parent, image = (part[: 4 * _MOST_ENTRIES // size] for part in (parent, image))
        signatures = signatures[parent] * np.uint64(0x9E3779B97F4A7C15) + colours[image]
        signatures[np.arange(len(image)), image] += np.uint64(1)  # It differs from its twins.
        ordered = np.sort(signatures)
        signatures = signatures[(ordered == ordered[0]).all(1)][: _MOST_ENTRIES // size]
    maps = np.empty(signatures.shape, dtype=int)
    maps[:, signatures[0].argsort()] = signatures.argsort()
    probe = np.asarray(rng.standard_normal(size))
    valid = (traits[:, maps] == traits[:, None]).all((0, 2))
    for matrix in products:
        valid &= abs(probe[maps] @ matrix - (probe @ matrix)[maps]).max(1) < _EXACT * np.sqrt(size)
    return np.asarray(maps[valid])


def _colours(features: Array, rng: np.random.Generator) -> Array:
    """A random number for each column, the same for columns that agree but for rounding."""
    colours = np.zeros(features.shape[1], dtype=np.uint64)
    for row in features:
        order = row.argsort()
        kinds = np.append(0, np.diff(row[order]) > 1e-9 * abs(row).max()).cumsum()
        colours[order] += rng.integers(1 << 62, size=kinds[-1] + 1, dtype=np.uint64)[kinds]
    return colours
