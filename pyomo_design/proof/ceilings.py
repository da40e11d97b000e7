"""Ceilings: linear functions of the monomials that lie above ψ(‖q‖)."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.polynomials import shares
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
        touch = np.maximum(terms[:, 0], 0)
        slope = np.hypot(1, np.sqrt(K) * touch) ** -3.0
        terms, blame, size = terms * slope[:, None], blame * slope[:, None], size * slope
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
    """With q = c + d and |d| ≤ s, ‖q‖² ≤ ρ² + 2c'd for ρ² = ‖c‖² + ‖s‖². So ‖q‖ ≤ ρ + c'd / ρ."""
    centre, sizes = q.terms[..., 0], abs(q.terms[..., 1:])
    swing = sizes.sum(2) + q.doubt
    rho = np.hypot(norm(centre), norm(swing))
    along = centre / rho[:, None]
    terms = (along[:, None] @ q.terms)[:, 0]
    terms[:, 0] = rho + dot(abs(along), q.doubt)
    by_variable = sizes @ shares(q.monomials, q.blame.shape[2]).T + q.blame
    blame = ((swing / (2 * rho[:, None]))[:, None] @ by_variable + abs(along)[:, None] @ q.blame)[
        :, 0
    ]
    return Ceilings(np.arange(len(rho)), terms, blame)
