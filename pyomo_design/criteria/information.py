"""The oracle of every criterion that depends on information matrices alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..arrays import Array, batches, smallest, squares
from ..points import Measure, Points
from ..regression.function import describe
from ..regression.model import Model
from ..search.nominals import Nominals, WorstNominal
from ..search.proof import Budget
from ..search.spectrum import Spectrum
from .oracle import (
    Assessment,
    Blindness,
    Context,
    Cut,
    Expansion,
    MatrixBound,
    Oracle,
    Proof,
    Record,
    Shape,
)
from .rules import Determinant, Precision, Rule
from .targets import Targets

_WATCHED = 300
_CACHE = 60_000_000  # numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixCut(Cut):
    """h = Σ ‖F·L‖² over the `nodes` (k, p), with F the sensitivities there and L `tangents`."""

    nodes: Array
    tangents: Array
    covered = True

    def record(self) -> Record:
        return {"nodes": self.nodes.tolist(), "tangents": self.tangents.tolist()}


class Information(Oracle):
    """A rule's least value over the targets and the nominal values.

    With `probabilities` it is averaged over the nominal values instead. With `optimum`, the
    value at each nominal value is first divided by what that function gives there.
    """

    def __init__(
        self,
        model: Model,
        rule: Rule,
        targets: Targets,
        nominals: Nominals,
        context: Context,
        *,
        probabilities: Array | None = None,
        approximate: bool = False,
        optimum: Callable[[Array], float] | None = None,
    ) -> None:
        self._model, self._rule, self._targets, self._nominals = model, rule, targets, nominals
        self._probabilities, self._optimum = probabilities, optimum
        self._watched: dict[tuple[bytes, int], Array] = {}
        self._cache: tuple[Points, Array] | None = None
        self._worst = None
        if nominals.rows is None:
            costly = optimum is not None or not model.function.cheap
            rng = np.random.default_rng(context.seed)
            self._worst = WorstNominal(nominals, rng, context.clock, context.effort, costly=costly)
        self.opaque = model.function.opaque or targets.opaque
        self.exhaustive = self._worst is None and not targets.growing
        self._exact = self.exhaustive and not approximate
        if self.exhaustive:
            how = "by differences" if self.opaque else "from exact derivatives"
            self.basis = f"computed {'by quadrature' if approximate else how}"
        size, width = self._slopes(
            model.function.scope.samples[:1], model.function.scope.points
        ).shape[:1:-1]
        self.fewest_points = -(-size // width) if targets.complete else 1

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        nodes = self._nominals.rows
        if nodes is None:
            assert self._worst is not None
            nodes = self._worst.search(
                lambda at: self._scores(measure, at)[2].min(1), thorough=thorough
            )
        spectrum, targets, values = self._scores(measure, nodes)
        if values.min() > 0 and self._targets.grow(measure, nodes, spectrum):
            spectrum, targets, values = self._scores(measure, nodes)
        weakest = values.argmin(1)
        least = values.min(1)
        cuts: list[Cut] = []
        if self._probabilities is not None and (least.min() > 0 or self._rule.order == 1):
            value, aims = self._average(least), targets[np.arange(len(nodes)), weakest]
            shares = self._probabilities * ((value / least) ** self._rule.order if value else 1)
            for rank in range(self._rule.alternatives(spectrum, aims) if not value else 1):
                tangents = (
                    self._rule.tangents(spectrum, aims, rank) * np.sqrt(shares)[:, None, None]
                )
                cuts.append(MatrixCut(nodes=nodes, tangents=tangents))
        else:
            value = float(least.min())
            cuts = self._weakest_cuts(nodes, spectrum, targets, values)
        if value > 0:
            return Assessment(value, cuts)
        worst = least.argmin(keepdims=True)
        aim = targets[worst, weakest[worst]] if self._rule.order == 2 else None
        return Assessment(
            0.0, cuts, self._blindness(nodes[worst], spectrum.take(worst), aim, cuts[0])
        )

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rows = np.zeros((len(cuts), points.size))
        for nodes, members in _by_nodes(cuts):
            tangents = np.concatenate([tangent for _, tangent in members], axis=2)
            edges = np.cumsum([0] + [tangent.shape[2] for _, tangent in members[:-1]])
            rows[[number for number, _ in members]] = np.add.reduceat(
                self._squares(nodes, tangents, points), edges
            )
        return rows

    def mix(self, cuts: Sequence[Cut], shares: Array, points: Points) -> Array:
        total = np.zeros(points.size)
        for nodes, members in _by_nodes(cuts):
            tangents = np.concatenate([np.sqrt(shares[n]) * tangent for n, tangent in members], 2)
            if tangents.shape[2] > tangents.shape[1]:
                tangents = np.linalg.qr(tangents.mT, mode="r").mT
            total += self._squares(nodes, tangents, points, summed=True)[0]
        return total

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        return [self._restored(record) if "nodes" in record else None for record in records]

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        return Proof(value if self._exact or value == 0 else None)

    def shapes(self, points: Points) -> list[Shape]:
        rule, probabilities = self._rule, self._probabilities
        if not isinstance(rule, Precision | Determinant):
            return []
        if probabilities is not None:
            assert self._nominals.rows is not None
            nodes = self._nominals.rows
            targets = self._targets(nodes)
            kinked = isinstance(rule, Precision) and rule.spectral and targets.shape[3] > 1
            if kinked or targets.shape[1] > 1:
                return []
            return [self._smooth(points, nodes, np.arange(len(nodes)), targets[:, 0])]
        if not self._watched:
            return []
        nodes, owner = np.unique(
            np.array(list(self._watched.values())), axis=0, return_inverse=True
        )
        targets = self._targets(nodes)[owner, [target for _, target in self._watched]]
        if (
            isinstance(rule, Precision)
            and rule.spectral
            and (len(owner) < 8 or targets.shape[2] > 1 or len(nodes) > 1)
        ):
            return self._matrix_bounds(points, nodes[owner], targets)
        return [self._smooth(points, nodes, owner, targets)]

    def _slopes(self, nodes: Array, points: Points) -> Array:
        """The sensitivities (k, n, r, p). Those of a large table are kept for the next pass."""
        keep = nodes is self._nominals.rows or np.array_equal(nodes, self._nominals.rows)
        if keep and self._cache is not None and self._cache[0] is points:
            return self._cache[1]
        slopes = self._model.sensitivities(nodes, points)
        if keep and (self._cache is None or 2 * points.size > self._cache[0].size):
            self._cache = (points, slopes)
        return slopes

    def _squares(
        self, nodes: Array, tangents: Array, points: Points, *, summed: bool = False
    ) -> Array:
        """Σ over nodes and responses of (F·l)², for each column l of the tangents: (columns, n)."""
        result = np.empty((1 if summed else tangents.shape[2], points.size))
        for block in batches(points.size, nodes.size, _CACHE):
            whole = block.stop - block.start == points.size
            slopes = self._slopes(nodes, points if whole else points.take(block)).transpose(
                0, 2, 3, 1
            )
            for part in batches(slopes.shape[3], len(nodes) * tangents.shape[2], 1 << 16):
                products = tangents.mT[:, None] @ slopes[..., part]
                formula = "krqn,krqn->n" if summed else "krqn,krqn->qn"
                result[:, block][:, part] = np.einsum(formula, products, products)
        return result

    def _spectrum(self, slopes: Array, weights: Array) -> Spectrum:
        roots = slopes * np.sqrt(weights)[:, None, None]
        return Spectrum.of(
            roots.reshape(len(slopes), -1, slopes.shape[3]), self._model.function.rank_tolerance
        )

    def _divisors(self, nodes: Array) -> Array:
        if self._optimum is None:
            return np.ones(len(nodes))
        return np.array([self._optimum(node) or 1.0 for node in nodes])

    def _scores(self, measure: Measure, nodes: Array) -> tuple[Spectrum, Array, Array]:
        spectrum = self._spectrum(self._slopes(nodes, measure.points), measure.weights)
        targets = self._targets(nodes)
        return (
            spectrum,
            targets,
            self._rule.values(spectrum, targets) / self._divisors(nodes)[:, None],
        )

    def _average(self, values: Array) -> float:
        if self._rule.order == 1:
            return float(np.exp(self._probabilities @ np.log(values)))
        return float(1 / (self._probabilities @ (1 / values)))

    def _cut(self, node: Array, tangent: Array) -> MatrixCut:
        return MatrixCut(nodes=node[None], tangents=tangent[None], theta=node, nominal=node)

    def _weakest_cuts(
        self, nodes: Array, spectrum: Spectrum, targets: Array, values: Array
    ) -> list[Cut]:
        """Cuts for the lowest few pairs of a node and a target."""
        if values.min() == np.inf:
            return []
        weakest = smallest(values.min(1), 8)
        pairs = [(node, x) for node in weakest for x in self._targets.leaders(values[node])]
        pairs = [pair for pair in pairs if values[pair] <= 4 * values.min()]
        for node, target in reversed(pairs):
            key = (nodes[node].tobytes(), int(target))
            self._watched.pop(key, None)
            self._watched[key] = nodes[node]
        self._watched = dict(list(self._watched.items())[-_WATCHED:])
        owner, target = np.array(pairs).T
        chosen, aims, divisors = (
            spectrum.take(owner),
            targets[owner, target],
            self._divisors(nodes[owner]),
        )
        if self._probabilities is not None:  # An average is at most any one term over its share.
            divisors = self._probabilities[owner]
        cuts: list[Cut] = []
        for rank in range(self._rule.alternatives(chosen, aims)):
            tangents = self._rule.tangents(chosen, aims, rank) / np.sqrt(divisors)[:, None, None]
            heights = squares(chosen.roots @ tangents).sum(1)
            useful = (heights <= 4 * values.min()) | (rank == 0) | (self._rule.order == 1)
            useful &= np.isfinite(heights) & tangents.any((1, 2))
            cuts += map(self._cut, nodes[owner[useful]], tangents[useful])
        return cuts

    def _blindness(self, node: Array, spectrum: Spectrum, aim: Array | None, cut: Cut) -> Blindness:
        if aim is None:
            vector = Precision(spectral=True).tangents(spectrum, np.eye(node.shape[1])[None])[
                0, :, 0
            ]
        else:
            vector = self._rule.tangents(spectrum, aim)[0, :, 0]
        involved = squares(spectrum.null[0]) > 1e-12 if self._targets.complete else vector != 0
        names = np.array(self._model.parameters)[involved].tolist()
        reason = (
            f"the information matrix is singular at {describe(dict(zip(self._model.parameters, node[0], strict=True)))}: "
            + (
                f"the parameters {checks.listed(names)} cannot be estimated apart"
                if len(names) > 1
                else f"the parameter {checks.listed(names)} cannot be estimated"
            )
        )

        def sees(points: Points) -> Array:
            slopes = self._slopes(node, points)[0]
            noise = 100 * spectrum.tolerance * (abs(slopes) @ abs(vector))
            return np.asarray((abs(slopes @ vector) > noise).any(1))

        return Blindness(
            sees, reason, self._cut(node[0], vector[:, None]) if cut.theta is None else cut
        )

    def _restored(self, record: Record) -> Cut | None:
        """Any L gives a valid cut once it is divided by its strength."""
        nodes, tangents = np.array(record["nodes"], float), np.array(record["tangents"], float)
        size = len(self._model.parameters)
        if nodes.shape[1:] != (size,) or tangents.shape[:-1] != nodes.shape:
            return None
        averaged = self._probabilities is not None
        if not (
            np.array_equal(nodes, self._nominals.rows)
            if averaged
            else len(nodes) == 1 and self._nominals.contains(nodes).all()
        ):
            return None
        strengths = self._rule.strengths(tangents, self._targets(nodes)) * self._divisors(nodes)
        if self._probabilities is None:
            strength = float(strengths[0])
        elif self._rule.order == 1:
            strength = self._average(strengths / self._probabilities)
        else:
            strength = float(np.sqrt(strengths * self._probabilities).sum() ** 2)
        if not 1e-280 < strength < np.inf:
            return None
        tangents /= np.sqrt(strength)
        return (
            MatrixCut(nodes=nodes, tangents=tangents)
            if averaged
            else self._cut(nodes[0], tangents[0])
        )

    def _matrix_bounds(self, points: Points, nodes: Array, targets: Array) -> list[Shape]:
        slopes = self._slopes(nodes, points)
        spectrum = self._spectrum(slopes, np.ones(points.size) / points.size)
        if not self._rule.values(spectrum, targets[:, None]).all():
            return []
        whitener = spectrum.whitener
        aims = whitener.mT @ targets * np.sqrt(self._divisors(nodes))[:, None, None]

        def cuts(duals: Array) -> list[Cut]:
            sizes, vectors = np.linalg.eigh(duals)
            roots = vectors * np.sqrt(np.maximum(sizes, 0))[:, None]
            strengths = squares(roots.mT @ aims).sum(1)
            used = strengths > 1e-9 * strengths.max()
            tangents = whitener @ roots / np.sqrt(strengths)[:, None, None]
            return list(map(self._cut, nodes[used], tangents[used]))

        filler = np.eye(nodes.shape[1]) * ~whitener.any(1)[:, None]
        return [MatrixBound(slopes @ whitener[:, None], aims, filler, cuts)]

    def _smooth(self, points: Points, nodes: Array, owner: Array, targets: Array) -> Shape:
        """The rule at each pair of the node `owner` and its target; or their average."""
        rule, slopes, divisors = (
            self._rule,
            self._slopes(nodes, points),
            self._divisors(nodes)[owner],
        )
        flat = slopes.reshape(len(nodes), -1, nodes.shape[1])

        def expand(weights: Array) -> Expansion:
            whole = self._spectrum(slopes, weights)
            spectrum = whole if len(owner) == len(nodes) == 1 else whole.take(owner)
            values = rule.values(spectrum, targets[:, None])[:, 0] / divisors
            shares = 1 / divisors
            if self._probabilities is not None:
                value = self._average(values)
                shares, values = (
                    self._probabilities * (value / values) ** rule.order,
                    np.array([value]),
                )
            tangents = rule.tangents(spectrum, targets) * np.sqrt(shares)[:, None, None]
            products = flat[owner] @ tangents
            gradients = squares(products).reshape(len(owner), points.size, -1).sum(2)
            if self._probabilities is not None:
                gradients = gradients.sum(0, keepdims=True)

            def curvature(multipliers: Array) -> Array:
                left, right = flat @ whole.whitener, products * np.sqrt(multipliers)[:, None, None]
                total = _summed_products(left, right, owner)
                total = total.reshape(points.size, slopes.shape[2], points.size, -1).sum((1, 3))
                hessian: Array = total - (gradients.T * (multipliers / values)) @ gradients
                return rule.order * hessian

            def cuts(multipliers: Array) -> list[Cut]:
                if self._probabilities is not None:
                    return [MatrixCut(nodes=nodes, tangents=tangents)]
                used = multipliers > 1e-9 * multipliers.max()
                return list(map(self._cut, nodes[owner[used]], tangents[used]))

            return Expansion(values, gradients, curvature, cuts)

        return expand


def _summed_products(left: Array, right: Array, owner: Array) -> Array:
    """Σ over j of (A·A')∘(B·B'), with A = left[owner[j]] and B = right[j]."""
    rows = left.shape[1]
    if len(left) > left.shape[2] * right.shape[2] / 4 and len(left) > 4:
        outer = (left[owner][..., None] * right[:, :, None]).swapaxes(0, 1).reshape(rows, -1)
        return np.asarray(outer @ outer.T)
    total = np.zeros((rows, rows))
    for number, factor in enumerate(left):
        stacked = right[owner == number].swapaxes(0, 1).reshape(rows, -1)
        total += (factor @ factor.T) * (stacked @ stacked.T)
    return total


def _by_nodes(cuts: Sequence[Cut]) -> list[tuple[Array, list[tuple[int, Array]]]]:
    """The cuts' numbers and tangents, grouped by their nodes."""
    groups: dict[bytes, tuple[Array, list[tuple[int, Array]]]] = {}
    for number, cut in enumerate(cuts):
        assert isinstance(cut, MatrixCut)
        groups.setdefault(cut.nodes.tobytes(), (cut.nodes, []))[1].append((number, cut.tangents))
    return list(groups.values())
