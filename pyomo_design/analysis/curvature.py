"""Bates and Watts' curvatures of the expectation surface, for a design measure."""

from typing import NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array, squares
from ..design import Design, as_measure
from ..errors import InputError
from ..regression import Regression, bind, nominal_vector
from ..responses.function import Scope
from ..search.spectrum import Spectrum
from ..threads import one_thread


class Curvature(NamedTuple):
    """The largest curvatures over all directions, at the nominal value and for one run."""

    parametric: float
    intrinsic: float
    total: float


@one_thread()
def curvature(regression: Regression, design: Design) -> Curvature:
    """The largest ‖u'η''u‖ / u'Mu: its part along the tangent plane, across it, and the whole.

    curvature(drug, design).intrinsic
    """
    checks.instance(regression, Regression, "regression")
    measure, nominal = as_measure(design, regression.factors), nominal_vector(regression)
    size = len(nominal)
    with np.errstate(all="ignore"):
        model = bind(regression, Scope.at(nominal, measure.points))
        scale = np.sqrt(measure.weights)[:, None] / model.unit(nominal[None], measure.points)[0]
        slopes = model.jacobian(nominal[None], measure.points)[1][0] * scale[..., None]
        spectrum = Spectrum.of(slopes.reshape(1, -1, size), model.function.rank_tolerance)
        if not spectrum.regular[0]:
            raise InputError(
                "The design is singular, so it has no curvature. It needs enough distinct points "
                f"to estimate all {size} parameters."
            )
        bends = model.hessian(nominal, measure.points) * scale[..., None, None]
    whitener = spectrum.whitener[0]
    bends = whitener.T @ bends.reshape(-1, size, size) @ whitener
    tangent = np.linalg.qr(spectrum.roots[0] @ whitener)[0]
    along = np.tensordot(tangent.T, bends, 1)
    across = bends - np.tensordot(tangent, along, 1)
    intrinsic = _largest(across) if len(bends) > size else 0.0
    return Curvature(_largest(along), intrinsic, _largest(bends))


def _largest(forms: Array) -> float:
    """The largest length of the vector of quadratic forms (n, p, p) on the unit sphere.

    It has several local maxima. From each of many starts, alternate between the direction of
    that vector and the top eigenvector of the forms combined along it; neither step can lose.
    """
    size = forms.shape[1]
    forms = np.linalg.qr(forms.reshape(len(forms), -1)).R.reshape(-1, size, size)
    directions = np.random.default_rng(0).normal(size=(256, size))
    best = 0.0
    for _ in range(500):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        vectors = np.einsum("nkb,kb->kn", directions @ forms, directions)
        lengths = np.sqrt(squares(vectors))
        if abs(lengths.sum() - best) <= 1e-11 * best:
            break
        best = lengths.sum()
        directions = np.linalg.eigh(np.tensordot(vectors, forms, 1))[1][:, :, -1]
    return float(lengths.max())
