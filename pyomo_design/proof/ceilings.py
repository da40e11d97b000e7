"""Ceilings: linear functions of the monomials that lie above ψ(‖q‖)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.polynomials import TINY, shares
from .forms import Form, dot, norm, pad


class Ceilings(NamedTuple):
    """On each pair's box, ψ(‖q‖) is at most the largest of the ceilings of that `pair`."""

    pair: Array
    terms: Array  # (ceilings, 1 + monomials)
    blame: Array  # (ceilings, d), by how much each variable's width raises the ceiling


def saturated(length: Array, K: float) -> Array:
    """ψ(s) = s / √(1 + K·s²)."""
    if K == 0:
        return length
    stretched = np.sqrt(K) * length
    return np.asarray(np.where(stretched == np.inf, K**-0.5, length / np.hypot(1, stretched)))


def ceilings(q: Form, K: float, floor: Array) -> Ceilings:
    """Ceilings for each box of q. Those that stay below `floor` are left out."""
    pair, terms, blame = _of_number(q) if q.doubt.shape[1] == 1 else _of_vector(q)
    size = abs(terms).sum(1)
    if K > 0:  # ψ is concave, so its tangents lie above it.
        touch, moves = np.maximum(terms[:, 0], 0), abs(terms[:, 1:])
        swing, slope = moves.sum(1), np.hypot(1, np.sqrt(K) * touch) ** -3.0
        gap = saturated(touch, K) + slope * swing - saturated(touch + swing, K)
        by_variable = moves @ shares(q.monomials, blame.shape[1]).T
        blame = blame * slope[:, None] + by_variable * (abs(gap) / (swing + TINY))[:, None]
        terms, size = terms * slope[:, None], size * slope
        terms[:, 0] += saturated(touch, K) - slope * touch
    terms[:, 0] += pad(terms.shape[1] + q.doubt.shape[1]) * (size + abs(terms[:, 0]))
    needed = ~(terms[:, 0] + abs(terms[:, 1:]).sum(1) < floor[pair])
    return Ceilings(pair[needed], terms[needed], blame[needed])


def _of_number(q: Form) -> Ceilings:
    """|q| is q or −q, so nothing is lost."""
    plus, minus = (np.flatnonzero(~(end[:, 0] < 0)) for end in (q.high, -q.low))
    pair = np.append(plus, minus)
    terms = np.concatenate([q.terms[plus, 0], -q.terms[minus, 0]])
    terms[:, 0] += q.doubt[pair, 0]
    return Ceilings(pair, terms, q.blame[pair, 0])


def _of_vector(q: Form) -> Ceilings:
    """The lower of two ceilings, for q = c + d and a unit vector u along c.

    If ‖d‖ ≤ s, then ‖q‖² ≤ ρ² + 2c'd for ρ² = ‖c‖² + s², and so ‖q‖ ≤ ρ + c'd / ρ. And if the
    part of q across u is at most b long, ‖q‖ lies below a chord of √(b² + (u'q)²).
    """
    centre, moving = q.terms[..., 0], q.terms[..., 1:]
    length = norm(centre)
    u = np.where(length[:, None] > TINY, centre / length[:, None], 0.0)
    rise, doubt = (u[:, None] @ moving)[:, 0], dot(abs(u), q.doubt)
    sideways = moving - u[..., None] * rise[:, None]
    whole, across = (_reach(part, q.slopes) + norm(q.doubt) for part in (moving, sideways))
    rho, swing = np.hypot(length, whole), abs(rise).sum(1) + doubt
    far, near = np.hypot(across, length + swing), np.hypot(across, length - swing)
    chord = (far + near) / 2 < rho
    level = np.where(chord, (far + near) / 2, rho)
    tilt = length / np.maximum(level, TINY)  # For the chord, that is (far − near) / (2·swing).
    terms = np.concatenate([(level + tilt * doubt)[:, None], tilt[:, None] * rise], axis=1)
    terms[:, 0] += pad(q.terms[0].size) * (length + whole) * np.sqrt(centre.shape[1]) + TINY
    sizes = np.where(chord[:, None, None], abs(sideways), abs(moving))
    by_variable = sizes @ shares(q.monomials, q.blame.shape[2]).T + q.blame
    excess = (by_variable.sum(2)[:, None] @ by_variable)[:, 0]
    excess *= ((level - length) / np.maximum(excess.sum(1), TINY))[:, None]
    return Ceilings(np.arange(len(u)), terms, excess + (abs(u)[:, None] @ q.blame)[:, 0])


def _reach(terms: Array, slopes: int) -> Array:
    """The greatest length of terms·z in the cube. The first `slopes` columns are the large ones."""
    linear, rest = terms[..., :slopes], abs(terms[..., slopes:]).sum(2)
    unit = np.maximum(abs(linear).max((1, 2), initial=0.0), TINY)
    linear = linear / unit[:, None, None]
    apart = unit * np.sqrt(abs(linear.mT @ linear).sum((1, 2))) + norm(rest)
    return np.asarray(np.minimum(apart, norm(abs(terms).sum(2))))
