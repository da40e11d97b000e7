"""The bound next to θ⁰, where r and q vanish together: a comparison of their slopes."""

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval
from ..expressions.taylor import midpoint
from ..points import Measure
from ..responses.standardized import Standardized
from ..search.spectrum import Cone, Spectrum
from .changes import scale_of, traced
from .forms import norm, pad

Slopes = tuple[Array, Array]
"""Midpoints and radii of derivatives, each (m, n, p)."""


def slope_bounds(model: Standardized, hull: Interval, origin: Interval, measure: Measure) -> Slopes:
    """The derivatives of √w·f / unit over boxes of θ."""
    low, high = traced(model).enclose(hull, measure.points, slopes=True)
    low = np.where(np.isnan(low + high)[:, :, :1], np.nan, low)  # A slope is no use across a hole.
    scale = scale_of(model, origin, measure)[:, :, None]
    middle, radius = (
        (part * scale).reshape(-1, *hull.low.shape).transpose(2, 0, 1)
        for part in midpoint(Interval(low[:, :, 1:], high[:, :, 1:]))
    )
    return middle, radius


def least_ratio(r: Slopes, q: Slopes, owner: Array, cone: Cone) -> Array:
    """The least ‖Su‖ / ‖Tu‖ for u in the cone, each T within `q`, and S within `r[owner]`.

    Against the midpoints of S and T, both lose a share that their radii bound.
    """
    free = cone.free
    (s, s_radius), (t, t_radius) = _padded(r, free), _padded(q, free)
    spectrum, radii = Spectrum.of(s, 1e-12).take(owner), (s_radius[owner], t_radius)
    shares = np.array([norm(norm(x @ abs(spectrum.whitener))) for x in radii])
    shares[:, ~spectrum.regular] = np.inf
    if cone.signs.any() and cone.searchable:
        cone = Cone(cone.signs[free], free[free])
        limit = cone.weakest(spectrum, t.mT)[0]
        # S may be singular, so long as its null directions lead out of the region.
        least = cone.weakest(spectrum, spectrum.scale[:, None] * np.eye(free.sum()))[0]
        plain = [norm(norm(x / spectrum.scale[:, None])) for x in radii]
        shares = np.minimum(shares, plain / np.sqrt(least))
    else:
        limit = spectrum.precisions(t.mT[:, None], spectral=True)[:, 0]
    return np.where(shares[0] < 1, (1 - shares[0]) / (limit**-0.5 + shares[1]), 0.0)


def _padded(slopes: Slopes, free: Array) -> Slopes:
    """The columns that are `free`, with radii that cover the rounding of a factorisation too."""
    middle, radius = (part[..., free] for part in slopes)
    radius = radius + 2 * pad(middle.shape[1] + 56) * (radius + abs(middle))
    return np.where(np.isfinite(middle), middle, 0.0), radius
