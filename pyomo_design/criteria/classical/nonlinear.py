"""Classical criteria as semidefinite or smooth bounds, which tell the driver where to cut."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, squares
from ...points import Points
from ..oracle import Cut, Expansion, MatrixBound, NonlinearBound
from .functions import InformationFunction
from .sensitivities import Sensitivities


@dataclass(frozen=True, eq=False)
class Terms:
    """Term j is `phi` at the nominal value nodes[owner[j]] and targets[j], over divisors[j]."""

    phi: InformationFunction
    sensitivities: Sensitivities
    nodes: Array
    owner: Array
    targets: Array
    divisors: Array

    def matrix_bounds(self, points: Points) -> list[NonlinearBound]:
        """M − t·CC' is positive semidefinite, in coordinates where equal weights give M = I."""
        nodes = self.nodes[self.owner]
        slopes = self.sensitivities(nodes, points)
        spectrum = self.sensitivities.spectrum(slopes, np.ones(points.size) / points.size)
        if not self.phi.values(spectrum, self.targets[:, None]).all():
            return []
        whitener = spectrum.whitener
        aims = whitener.mT @ self.targets * np.sqrt(self.divisors)[:, None, None]

        def cuts(duals: Array) -> list[Cut]:
            sizes, vectors = np.linalg.eigh(duals)
            roots = vectors * np.sqrt(np.maximum(sizes, 0))[:, None]
            strengths = squares(roots.mT @ aims).sum(1)
            used = strengths > 1e-9 * strengths.max()
            tangents = whitener @ roots / np.sqrt(strengths)[:, None, None]
            return list(map(self.sensitivities.cut, nodes[used], tangents[used]))

        filler = np.eye(nodes.shape[1]) * np.expand_dims(~whitener.any(1), 1)
        known = self.sensitivities.known @ whitener
        return [MatrixBound(slopes @ whitener[:, None], aims, filler + known.mT @ known, cuts)]

    def smooth(self, points: Points, probabilities: Array | None) -> NonlinearBound:
        """Each term to second order in the weights; or with `probabilities`, their average."""
        phi, nodes, owner, targets = self.phi, self.nodes, self.owner, self.targets
        slopes = self.sensitivities(nodes, points)
        flat = slopes.reshape(len(nodes), -1, nodes.shape[1])
        first_targets = targets[np.unique(owner, return_index=True)[1]]

        def expand(weights: Array) -> Expansion:
            whole = self.sensitivities.spectrum(slopes, weights)
            spectrum = whole if len(owner) == len(nodes) == 1 else whole.take(owner)
            values = phi.values(spectrum, targets[:, None])[:, 0] / self.divisors
            shares = 1 / self.divisors
            if probabilities is not None:
                value, shares = phi.average(values, probabilities)
                values = np.array([value])
            tangents = phi.tangents(spectrum, targets) * np.sqrt(shares)[:, None, None]
            products = flat[owner] @ tangents
            gradients = squares(products).reshape(len(owner), points.size, -1).sum(2)
            if probabilities is not None:
                gradients = gradients.sum(0, keepdims=True)

            def curvature(multipliers: Array) -> Array:
                left = flat @ phi.metric(whole, first_targets)
                right = products * np.sqrt(multipliers)[:, None, None]
                total = _summed_products(left, right, owner)
                if slopes.shape[2] > 1:
                    total = total.reshape(points.size, slopes.shape[2], points.size, -1).sum((1, 3))
                total -= (gradients.T * (multipliers / values)) @ gradients
                return phi.order * total

            def cuts(multipliers: Array) -> list[Cut]:
                if probabilities is not None:
                    return [self.sensitivities.averaged_cut(nodes, tangents)]
                used = multipliers > 1e-9 * multipliers.max()
                return list(map(self.sensitivities.cut, nodes[owner[used]], tangents[used]))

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
