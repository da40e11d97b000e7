"""Boosts: hyperbolic rotations of r and q into each other, which keep ‖r‖² − ‖q‖².

A linear ceiling of ‖q‖ is loose where a vector q varies much over a box. But r varies with it, and
a boost takes that common part out of q. The claim ‖r‖ ≥ ‖q‖ is then the same, and easier.
"""

import numpy as np

from ..arrays import Array
from ..expressions.polynomials import TINY
from .cones import inverse
from .forms import Form, dot, norm, pad

_FASTEST = 1 - 1e-8  # tanh of twice the largest angle, at which errors grow sixtyfold


def boosted(r: Form, q: Form, factor: Array) -> tuple[Form, Form]:
    """Two forms of which the first is the shorter wherever ‖r‖ < factor·‖q‖."""
    of_r, of_q, angle = _planes(r, q, factor)
    stretch, shear = np.cosh(angle)[..., None] - 1, -np.sinh(angle)[..., None]
    # The axes are orthonormal only up to rounding. A larger factor makes up for that.
    flaw = _skew(of_r) + _skew(of_q) + pad(of_r.shape[2] + of_q.shape[2]) * angle.shape[1]
    flaw *= 32 * np.cosh(angle).max(1) ** 2
    factor = np.where(flaw < 0.01, factor * (1 + flaw), np.nan)[:, None, None]
    terms = r.terms, factor * q.terms
    errors = _errors(r, of_r.shape[2]), factor * _errors(q, of_r.shape[2]) + TINY
    axes, forms = (of_r, of_q), []
    along = [each @ part for each, part in zip(axes, terms, strict=True)]
    blurs = [abs(each) @ part for each, part in zip(axes, errors, strict=True)]
    for own, other in ((0, 1), (1, 0)):
        turned = terms[own] + axes[own].mT @ (stretch * along[own] + shear * along[other])
        blur = errors[own] + abs(axes[own].mT) @ (stretch * blurs[own] + abs(shear) * blurs[other])
        forms.append(Form.of(r.monomials, turned, blur[..., 0], blur[..., 1:]))
    return forms[0], forms[1]


def _planes(r: Form, q: Form, factor: Array) -> tuple[Array, Array, Array]:
    """Pairs of axes, (m, k, n) for r and for q, and the angles (m, k) at which q varies least.

    The axes are the singular vectors of the regression of q on r. Any choice would be sound.
    """
    x, y = r.terms[..., 1:], factor[:, None, None] * q.terms[..., 1:]
    unit = np.maximum(abs(x).max((1, 2)), abs(y).max((1, 2)))[:, None, None]
    x, y, noise = x / unit, y / unit, r.doubt[..., None] / unit
    slopes = y @ x.mT @ inverse(x @ x.mT, noise[..., 0] ** 2)
    of_q, _, of_r = np.linalg.svd(np.where(abs(slopes) < 1e150, slopes, 0.0), full_matrices=False)
    x, y = of_r @ x, of_q.mT @ y
    # A boost magnifies the doubt, which then counts with the gap between the two centres.
    gap = of_r @ r.terms[..., :1] - factor[:, None, None] * (of_q.mT @ q.terms[..., :1])
    noise = abs(of_r) @ noise
    cost = (noise * (noise + 2 * abs(gap) / unit))[..., 0]
    speed = 2 * dot(x, y) / (dot(x, x) + dot(y, y) + cost + TINY)
    return of_r, of_q.mT, np.arctanh(np.clip(np.nan_to_num(speed), 0, _FASTEST)) / 2


def _errors(form: Form, points: int) -> Array:
    """The doubt, with the rounding of a boost, followed by the blame."""
    size = abs(form.terms).sum(2) + form.doubt
    doubt = form.doubt + pad(points + 2 * form.doubt.shape[1]) * size
    return np.concatenate([doubt[..., None], form.blame], axis=2)


def _skew(axes: Array) -> Array:
    """By how much the rows fail to be orthonormal."""
    return norm(norm(axes @ axes.mT - np.eye(axes.shape[1])))
