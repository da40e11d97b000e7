"""The functions of one information matrix M that the classical criteria are made of.

Each is the least of tr(L'ML) over some set of matrices L, so any such L gives a cut.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, squares
from ...search.spectrum import Cone, Spectrum


class InformationFunction(ABC):
    """A function of M and a target C. Arrays hold k matrices and x targets (p, q) for each."""

    order: int
    """1 if a prior averages its logarithm, 2 if a prior averages its inverse."""

    @abstractmethod
    def values(self, spectrum: Spectrum, targets: Array) -> Array:
        """The values (k, x)."""

    @abstractmethod
    def tangents(self, spectrum: Spectrum, targets: Array, rank: int = 0) -> Array:
        """For one target (k, p, q) each, the L that attains the value; with `rank`, others."""

    @abstractmethod
    def strengths(self, tangents: Array, targets: Array) -> Array:
        """For any L (k, p, ·), a number s with tr(L'ML) ≥ s·(the least value) for every M."""

    def average(self, values: Array, probabilities: Array) -> tuple[float, Array]:
        """The average of the values under a prior, and its derivative in each."""
        if self.order == 1:
            value = float(np.exp(probabilities @ np.log(values)))
        else:
            value = float(1 / (probabilities @ (1 / values)))
        return value, probabilities * ((value / values) ** self.order if value else 1)

    def alternatives(self, spectrum: Spectrum, targets: Array) -> int:
        """How many ranks of tangent are worth a cut."""
        return 1

    def metric(self, spectrum: Spectrum, targets: Array) -> Array:
        """A (k, p, p) such that the Hessian in the weights is order·(gg'/φ − FAA'F' ∘ FLL'F').

        L is the tangent, and g the gradient.
        """
        return spectrum.whitener


class Determinant(InformationFunction):
    """det(M)^(1/p), which has no target."""

    order = 1

    def values(self, spectrum: Spectrum, targets: Array) -> Array:
        return np.asarray(np.exp(spectrum.log_determinant[:, None] / targets.shape[2]))

    def tangents(self, spectrum: Spectrum, targets: Array, rank: int = 0) -> Array:
        tangents = spectrum.whitener + _padding(spectrum, rank)
        scaled: Array = tangents / np.sqrt(self.strengths(tangents, targets))[:, None, None]
        return scaled

    def strengths(self, tangents: Array, targets: Array) -> Array:
        size = tangents.shape[1]
        if tangents.shape[2] != size:
            return np.zeros(len(tangents))
        lengths = np.sqrt(squares(tangents)) + 1e-300
        logarithm = np.linalg.slogdet(tangents / lengths[:, :, None])[1] + np.log(lengths).sum(1)
        strength: Array = size * np.exp(2 * logarithm / size)
        return strength

    def alternatives(self, spectrum: Spectrum, targets: Array) -> int:
        return 1 if spectrum.regular.all() else 3


class PartialDeterminant(InformationFunction):
    """det(C'M⁻C)^(−1/q), for a target of q independent columns."""

    order = 1

    def values(self, spectrum: Spectrum, targets: Array) -> Array:
        triangle = np.asarray(np.linalg.qr(spectrum.whitener.mT[:, None] @ targets, mode="r"))
        values = np.exp(-2 * np.log(abs(triangle.diagonal(0, 2, 3))).mean(2))
        return np.where(spectrum.estimable(targets), values, 0.0)

    def tangents(self, spectrum: Spectrum, targets: Array, rank: int = 0) -> Array:
        lost = ~spectrum.estimable(targets[:, None])
        whitener = spectrum.whitener + _padding(spectrum, rank) * lost[:, :, None]
        tangents = whitener @ np.linalg.qr(whitener.mT @ targets)[0]
        scaled: Array = (
            tangents / np.sqrt(self.strengths(tangents, targets[:, None]))[:, None, None]
        )
        return scaled

    def strengths(self, tangents: Array, targets: Array) -> Array:
        return Determinant().strengths(targets[:, 0].mT @ tangents, targets)

    def alternatives(self, spectrum: Spectrum, targets: Array) -> int:
        return 1 if spectrum.estimable(targets[:, None]).all() else 3

    def metric(self, spectrum: Spectrum, targets: Array) -> Array:
        basis = np.linalg.qr(spectrum.whitener.mT @ targets, mode="complete")[0]
        basis[:, :, targets.shape[2] :] *= np.sqrt(2)
        return np.asarray(spectrum.whitener @ basis)


def _padding(spectrum: Spectrum, rank: int) -> Array:
    """A singular M has no tangent. This makes its whitener that of ever closer regular matrices."""
    return np.asarray(spectrum.null / spectrum.scale[:, :, None] * 30.0 * 100**rank)


@dataclass(frozen=True)
class Precision(InformationFunction):
    """1 / the trace of C'M⁻C, or with `spectral` 1 / its largest eigenvalue."""

    spectral: bool
    order = 2

    def values(self, spectrum: Spectrum, targets: Array) -> Array:
        return spectrum.precisions(targets, spectral=self.spectral)

    def tangents(self, spectrum: Spectrum, targets: Array, rank: int = 0) -> Array:
        return spectrum.directions(targets, spectral=self.spectral, rank=rank)

    def strengths(self, tangents: Array, targets: Array) -> Array:
        products = tangents.mT[:, None] @ targets
        if self.spectral or min(products.shape[2:]) == 1:
            strength: Array = squares(products).sum(2).max(1)
        else:
            strength = np.linalg.svd(products, compute_uv=False).sum(2).max(1) ** 2
        return strength

    def alternatives(self, spectrum: Spectrum, targets: Array) -> int:
        size, width = targets.shape[-2:]
        return min(size, width) if self.spectral else 1


@dataclass(frozen=True)
class ConePrecision(InformationFunction):
    """The least u'Mu / ‖C'u‖² over the directions u of a cone."""

    cone: Cone
    order = 2

    def values(self, spectrum: Spectrum, targets: Array) -> Array:
        count, number = targets.shape[:2]
        each = spectrum.take(np.arange(count).repeat(number))
        return self.cone.weakest(each, targets.reshape(-1, *targets.shape[2:]))[0].reshape(
            count, number
        )

    def tangents(self, spectrum: Spectrum, targets: Array, rank: int = 0) -> Array:
        return self.cone.weakest(spectrum, targets)[1]

    def strengths(self, tangents: Array, targets: Array) -> Array:
        inside = self.cone.holds(tangents.mT).all(1)
        return np.where(inside, Precision(spectral=True).strengths(tangents, targets), 0.0)
