"""The derivatives F of a response at the candidates, and the cuts that are squares of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, batches
from ...points import Points
from ...responses.standardized import Standardized
from ...search.nominals import Nominals
from ...search.spectrum import Spectrum
from ..oracle import Cut, Record

_CACHE = 60_000_000  # numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixCut(Cut):
    """h = Σ ‖F·L‖² over the `nodes` (k, p), with F the sensitivities there and L `tangents`.

    The intercept is the same sum for the root of the known information.
    """

    nodes: Array
    tangents: Array
    covered = True

    def record(self) -> Record:
        return {"nodes": self.nodes.tolist(), "tangents": self.tangents.tolist()}


class Sensitivities:
    """The information of designs: Σ w·F'F, plus R'R for the root R of what is `known`."""

    def __init__(self, model: Standardized, nominals: Nominals, known: Array) -> None:
        self._model, self._nominals, self.known = model, nominals, known
        self._cache: tuple[Points, Array] | None = None

    def __call__(self, nodes: Array, points: Points) -> Array:
        """F with shape (k, n, r, p). That of a large table is kept for the next pass."""
        keep = self._nominals.are(nodes)
        if keep and self._cache is not None and self._cache[0] is points:
            return self._cache[1]
        slopes = self._model.sensitivities(nodes, points)
        if keep and (self._cache is None or 2 * points.size > self._cache[0].size):
            self._cache = (points, slopes)
        return slopes

    def spectrum(self, slopes: Array, weights: Array) -> Spectrum:
        """The information matrices of the design with these derivatives and weights."""
        roots = slopes * np.sqrt(weights)[:, None, None]
        return Spectrum.of(self.stacked(roots), self._model.function.rank_tolerance)

    def stacked(self, roots: Array) -> Array:
        """The rows of all the points (k, n, r, p), and below them those of what is known."""
        rows = roots.reshape(len(roots), -1, roots.shape[3])
        if not len(self.known):
            return rows
        return np.concatenate([rows, np.tile(self.known, (len(rows), 1, 1))], axis=1)

    def cut(self, node: Array, tangent: Array) -> MatrixCut:
        """The cut of a single nominal value."""
        return MatrixCut(
            nodes=node[None],
            tangents=tangent[None],
            theta=node,
            nominal=node,
            intercept=self._intercept(tangent),
        )

    def averaged_cut(self, nodes: Array, tangents: Array) -> MatrixCut:
        """The cut of an average over nominal values."""
        return MatrixCut(nodes=nodes, tangents=tangents, intercept=self._intercept(tangents))

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rows = np.zeros((len(cuts), points.size))
        for nodes, members in _by_nodes(cuts):
            tangents = np.concatenate(list(members.values()), axis=2)
            edges = np.cumsum([0] + [tangent.shape[2] for tangent in members.values()])[:-1]
            rows[list(members)] = np.add.reduceat(self._squares(nodes, tangents, points), edges)
        return rows

    def mix(self, cuts: Sequence[Cut], shares: Array, points: Points) -> Array:
        """shares @ rows, in one pass for each set of nodes."""
        total = np.zeros(points.size)
        for nodes, members in _by_nodes(cuts):
            tangents = np.concatenate([np.sqrt(shares[n]) * each for n, each in members.items()], 2)
            if tangents.shape[2] > tangents.shape[1]:
                tangents = np.asarray(np.linalg.qr(tangents.mT, mode="r")).mT
            total += self._squares(nodes, tangents, points, summed=True)[0]
        return total

    def _intercept(self, tangents: Array) -> float:
        return float(np.square(self.known @ tangents).sum()) if len(self.known) else 0.0

    def _squares(
        self, nodes: Array, tangents: Array, points: Points, *, summed: bool = False
    ) -> Array:
        """Σ over nodes and responses of (F·l)², for each column l of the tangents: (columns, n)."""
        result = np.empty((1 if summed else tangents.shape[2], points.size))
        formula = "krqn,krqn->n" if summed else "krqn,krqn->qn"
        for block in batches(points.size, nodes.size, _CACHE):
            some = points if block.stop - block.start == points.size else points.take(block)
            slopes = self(nodes, some).transpose(0, 2, 3, 1)
            for part in batches(some.size, len(nodes) * tangents.shape[2], 1 << 16):
                products = tangents.mT[:, None] @ slopes[..., part]
                result[:, block][:, part] = np.einsum(formula, products, products)
        return result


def _by_nodes(cuts: Sequence[Cut]) -> list[tuple[Array, dict[int, Array]]]:
    """The cuts' tangents by their numbers, grouped by their nodes."""
    groups: dict[bytes, tuple[Array, dict[int, Array]]] = {}
    for number, cut in enumerate(cuts):
        assert isinstance(cut, MatrixCut)
        groups.setdefault(cut.nodes.tobytes(), (cut.nodes, {}))[1][number] = cut.tangents
    return list(groups.values())
