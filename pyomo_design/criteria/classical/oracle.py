"""The oracle of every criterion that depends on information matrices alone."""

from collections.abc import Callable, Sequence

import numpy as np

from ... import checks
from ...arrays import Array, evenly, smallest, squares
from ...points import Measure, Points
from ...proof.branching import Budget
from ...responses.function import describe
from ...responses.standardized import Standardized
from ...search.nominals import Nominals, WorstNominal
from ...search.spectrum import Spectrum
from ..oracle import (
    Assessment,
    Context,
    Cut,
    Degeneracy,
    InformationModel,
    NonlinearBound,
    Oracle,
    Proof,
    Record,
)
from ..targets import Targets
from .functions import ConePrecision, Determinant, InformationFunction, Precision
from .nonlinear import Terms
from .sensitivities import Sensitivities

_WATCHED = 300


class InformationOracle(Oracle):
    """An information function's least value over the targets and the nominal values.

    With `probabilities` it is averaged over the nominal values instead. With `optimum`, the
    value at each nominal value is first divided by what that function gives there. `known` is
    the root of the information that is added to the design's.
    """

    def __init__(
        self,
        model: Standardized,
        phi: InformationFunction,
        targets: Targets,
        nominals: Nominals,
        context: Context,
        *,
        known: Array,
        probabilities: Array | None = None,
        approximate: bool = False,
        optimum: Callable[[Array], float] | None = None,
    ) -> None:
        self._model, self._phi, self._targets, self._nominals = model, phi, targets, nominals
        self._probabilities, self._optimum = probabilities, optimum
        self._watched: dict[tuple[bytes, int], Array] = {}
        self._slopes = Sensitivities(model, nominals, known)
        self._worst = None
        if nominals.rows is None:
            costly = optimum is not None or not model.function.cheap
            rng = np.random.default_rng(context.seed)
            self._worst = WorstNominal(nominals, rng, context.clock, context.effort, costly=costly)
        self.opaque = model.function.opaque or targets.opaque
        self.exhaustive = self._worst is None and not targets.growing
        self._exact = self.exhaustive and not approximate
        if self.exhaustive:
            how = "from numerical derivatives" if self.opaque else "from exact derivatives"
            self.basis = f"computed {'by quadrature' if approximate else how}"
        self.fewest_points = self._fewest_points()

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
        if self._probabilities is not None and (least.min() > 0 or self._phi.order == 1):
            value, shares = self._phi.average(least, self._probabilities)
            aims = targets[np.arange(len(nodes)), weakest]
            for rank in range(self._phi.alternatives(spectrum, aims) if not value else 1):
                tangents = self._phi.tangents(spectrum, aims, rank) * np.sqrt(shares)[:, None, None]
                cuts.append(self._slopes.averaged_cut(nodes, tangents))
        else:
            value = float(least.min())
            cuts = self._weakest_cuts(nodes, spectrum, targets, values)
        if value > 0:
            return Assessment(value, cuts)
        worst = least.argmin(keepdims=True)
        aim = None if isinstance(self._phi, Determinant) else targets[worst, weakest[worst]]
        return Assessment(
            0.0, cuts, self._degeneracy(nodes[worst], spectrum.take(worst), aim, cuts[0])
        )

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        return self._slopes.rows(cuts, points)

    def mix(self, cuts: Sequence[Cut], shares: Array, points: Points) -> Array:
        return self._slopes.mix(cuts, shares, points)

    def defect(self, measure: Measure) -> Array:
        if self._targets.complete or not self.exhaustive:
            return super().defect(measure)
        assert self._nominals.rows is not None
        nodes, space = self._nominals.rows, self._model.function.scope.points
        # The units must not move with the design, since a column may have to vanish.
        sample = self._slopes(nodes, space.take(evenly(space.size, 200)))
        units = abs(sample).max((1, 2))[:, None] + 1e-300
        roots = self._slopes.stacked(self._slopes(nodes, measure.points)) / units
        aims = self._targets(nodes).mT.reshape(len(nodes), -1, nodes.shape[1]) / units
        return np.ravel((aims - aims @ np.linalg.pinv(roots, 1e-10) @ roots) / abs(aims).max())

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        return [self._restored(record) if "nodes" in record else None for record in records]

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        return Proof(value if self._exact or value == 0 else None)

    def nonlinear_bounds(self, points: Points) -> list[NonlinearBound]:
        phi, averaged = self._phi, self._probabilities is not None
        if isinstance(phi, ConePrecision) or not (averaged or self._watched):
            return []
        spectral = isinstance(phi, Precision) and phi.spectral
        if averaged:
            assert self._nominals.rows is not None
            nodes, owner = self._nominals.rows, np.arange(len(self._nominals.rows))
            targets = self._targets(nodes)
            if targets.shape[1] > 1 or (spectral and targets.shape[3] > 1):  # It has kinks.
                return []
            targets = targets[:, 0]
        else:
            nodes, owner = np.unique(list(self._watched.values()), axis=0, return_inverse=True)
            targets = self._targets(nodes)[owner, [target for _, target in self._watched]]
        terms = Terms(phi, self._slopes, nodes, owner, targets, self._divisors(nodes)[owner])
        if spectral and not averaged and (len(owner) < 8 or targets.shape[2] > 1 or len(nodes) > 1):
            return terms.matrix_bounds(points)
        return [terms.smooth(points, self._probabilities)]

    def information_model(self, points: Points) -> InformationModel | None:
        nodes, phi, probabilities = self._nominals.rows, self._phi, self._probabilities
        if nodes is None or not self.exhaustive or self._optimum is not None:
            return None
        if probabilities is None and len(nodes) > 1:
            return None
        targets = None
        if not isinstance(phi, Determinant):
            each = self._targets(nodes)
            trace = isinstance(phi, Precision) and (not phi.spectral or each.shape[3] == 1)
            if not trace or each.shape[1] > 1:
                return None
            targets = each[:, 0]
        known = self._slopes.known.T @ self._slopes.known
        shares = np.ones(1) if probabilities is None else probabilities
        return InformationModel(self._slopes(nodes, points), known, targets, shares)

    def _fewest_points(self) -> int:
        """The rank that the targets call for beyond what is known, over that of one point."""
        scope, known = self._model.function.scope, self._slopes.known
        width, rank = self._slopes(scope.samples[:1], scope.points).shape[2:]
        if not self._targets.complete:
            if isinstance(self._phi, ConePrecision):
                return 0 if len(known) else 1
            targets = self._targets(scope.samples[:1])[0]
            stacked = targets[evenly(len(targets), 500)].mT.reshape(1, -1, rank)
            rank = int(np.count_nonzero(Spectrum.of(stacked, 1e-5).whitener.any(1)))
        return max(0 if len(known) else 1, -((len(known) - rank) // width))

    def _divisors(self, nodes: Array) -> Array:
        if self._optimum is None:
            return np.ones(len(nodes))
        return np.array([self._optimum(node) or 1.0 for node in nodes])

    def _scores(self, measure: Measure, nodes: Array) -> tuple[Spectrum, Array, Array]:
        spectrum = self._slopes.spectrum(self._slopes(nodes, measure.points), measure.weights)
        targets = self._targets(nodes)
        return (
            spectrum,
            targets,
            self._phi.values(spectrum, targets) / self._divisors(nodes)[:, None],
        )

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
        for rank in range(self._phi.alternatives(chosen, aims)):
            tangents = self._phi.tangents(chosen, aims, rank) / np.sqrt(divisors)[:, None, None]
            heights = squares(chosen.roots @ tangents).sum(1)
            useful = (heights <= 4 * values.min()) | (rank == 0) | (self._phi.order == 1)
            useful &= np.isfinite(heights) & tangents.any((1, 2))
            cuts += map(self._slopes.cut, nodes[owner[useful]], tangents[useful])
        return cuts

    def _degeneracy(
        self, node: Array, spectrum: Spectrum, aim: Array | None, cut: Cut
    ) -> Degeneracy:
        phi = Precision(spectral=True) if self._phi.order == 1 else self._phi
        vector = phi.tangents(spectrum, np.eye(node.shape[1])[None] if aim is None else aim)[
            0, :, 0
        ]
        involved = squares(spectrum.null[0]) > 1e-12 if self._targets.complete else vector != 0
        names = np.array(self._model.parameters)[involved].tolist()
        where = describe(dict(zip(self._model.parameters, node[0], strict=True)))
        plural, apart = ("s", " apart") if len(names) > 1 else ("", "")
        reason = (
            f"the information matrix is singular at {where}: "
            f"the parameter{plural} {checks.listed(names)} cannot be estimated{apart}"
        )

        def informative(points: Points) -> Array:
            slopes = self._slopes(node, points)[0]
            noise = 100 * spectrum.tolerance * (abs(slopes) @ abs(vector))
            return np.asarray((abs(slopes @ vector) > noise).any(1))

        return Degeneracy(
            informative,
            reason,
            self._slopes.cut(node[0], vector[:, None]) if cut.theta is None else cut,
        )

    def _restored(self, record: Record) -> Cut | None:
        """Any L gives a valid cut once it is divided by its strength."""
        nodes, tangents = np.array(record["nodes"], float), np.array(record["tangents"], float)
        size = len(self._model.parameters)
        if nodes.shape[1:] != (size,) or tangents.shape[:-1] != nodes.shape:
            return None
        averaged = self._probabilities is not None
        if not self._nominals.contains(nodes).all() or not (
            self._nominals.are(nodes) if averaged else len(nodes) == 1
        ):
            return None
        strengths = self._phi.strengths(tangents, self._targets(nodes)) * self._divisors(nodes)
        if self._probabilities is None:
            strength = float(strengths[0])
        elif self._phi.order == 1:
            strength = self._phi.average(strengths / self._probabilities, self._probabilities)[0]
        else:
            strength = float(np.sqrt(strengths * self._probabilities).sum() ** 2)
        if not 1e-280 < strength < np.inf:
            return None
        tangents /= np.sqrt(strength)
        return (
            self._slopes.averaged_cut(nodes, tangents)
            if averaged
            else self._slopes.cut(nodes[0], tangents[0])
        )
