"""A batch of small cone programs, by a primal-dual interior-point method.

    max  v'c − ‖T'v − t‖₁  over ‖v‖ ≤ 1     =     min  ‖c + Tz‖ − t'z  over z in [−1, 1]^M

Nothing here is rigorous. A poor answer can make a proof slow, but never unsound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .forms import dot, norm

_MOST_STEPS = 24
_START = 0.1  # the first barrier weight, relative to the largest term
_INSIDE = 0.97  # the share of the way to the boundary that a step may go
_CENTRING = 0.01, 0.2  # the least and the largest share of the barrier weight that a step keeps
_BALL = 3.0  # the weight of the ball's barrier, against one for each side of the cube

Settled = Callable[[Array, Array, Array], Array]
"""From the numbers of some programs and their lower and upper bounds, to which may stop."""


class Solution(NamedTuple):
    v: Array
    steps: int  # of all the programs together
    passes: int


def maximize(c: Array, T: Array, t: Array, settled: Settled) -> Solution:
    """Solve programs with c (m, k), T (m, k, M) and t (m, M), each until it is `settled`."""
    v, active, steps = np.zeros_like(c), np.arange(len(c)), 0
    point, passes = _Iterate.first(c, T, t), 0
    while len(active) and passes < _MOST_STEPS:
        point.advance()
        steps, passes = steps + len(active), passes + 1
        lower, upper = point.bounds()
        sound = np.isfinite(lower + upper)
        v[active[sound]] = point.v[sound]
        if not (going := sound & ~settled(active, lower, upper)).all():
            point, active = point.take(going), active[going]
    return Solution(v, steps, passes)


def inverse(gram: Array, ridge: Array | float = 0.0) -> Array:
    """Of symmetric matrices with a `ridge` on the diagonal, and enough more to be regular."""
    diagonal = np.einsum("mkk->mk", gram)
    diagonal += 1e-14 * diagonal + 1e-300 + ridge
    gram[~np.isfinite(gram.sum((1, 2)))] = np.eye(gram.shape[1])
    try:
        return np.linalg.inv(gram)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(gram, hermitian=True)


@dataclass
class _Iterate:
    """The programs, with v and z strictly inside. T'v − t is `plus` − `minus`, both positive."""

    c: Array
    T: Array
    t: Array
    v: Array
    z: Array
    plus: Array
    minus: Array
    residual: Array  # c + Tz
    length: Array  # the multiplier of the ball, which tends to ‖c + Tz‖
    centring: Array  # the share of the barrier weight that the next step keeps

    @classmethod
    def first(cls, c: Array, T: Array, t: Array) -> "_Iterate":
        weight = _START * (abs(T).max((1, 2)) + abs(t).max(1)) + 1e-6 * norm(c) + 1e-300
        plus = np.maximum(-t, 0) + weight[:, None]
        v, z, centring = np.zeros_like(c), np.zeros_like(t), np.full(len(c), _CENTRING[1] / 2)
        return cls(c, T, t, v, z, plus, plus + t, c, norm(c) + weight, centring)

    def take(self, chosen: Array) -> "_Iterate":
        return _Iterate(*(part[chosen] for part in vars(self).values()))

    def bounds(self) -> tuple[Array, Array]:
        lower = dot(self.v, self.c) - abs(self.plus - self.minus).sum(1)
        return lower, norm(self.residual) - dot(self.t, self.z)

    def advance(self) -> None:
        """Newton's step towards the point of the central path with a smaller barrier weight."""
        T, v, plus, minus, length = self.T, self.v, self.plus, self.minus, self.length
        above, below, room = 1 + self.z, 1 - self.z, (1 - dot(v, v)) / 2
        weight = self.centring * (dot(plus, above) + dot(minus, below)) / (2 * plus.shape[1])
        up, down = plus / above, minus / below
        aim_plus, aim_minus = weight[:, None] / above - plus, weight[:, None] / below - minus
        ease, pull, aim_length = 1 / (up + down), aim_plus - aim_minus, _BALL * weight / room
        eased = T * ease[:, None]
        gram = eased @ T.mT + (v * (length / room)[:, None])[:, :, None] * v[:, None]
        force = self.residual - v * aim_length[:, None] + _times(eased, pull)
        dv = _times(inverse(gram, length[:, None]), force)
        dz = (pull - (dv[:, None] @ T)[:, 0]) * ease
        d_plus, d_minus = aim_plus - up * dz, aim_minus + down * dz
        outward, square = dot(v, dv), dot(dv, dv)
        d_length = aim_length - length + length * outward / room
        to_sphere = (np.sqrt(outward**2 + 2 * room * square) + outward) / (2 * room)
        dual = _stride(np.minimum(d_plus / plus, d_minus / minus), to_sphere)
        primal = _stride(np.minimum(dz / above, -dz / below), -d_length / length)
        self.v, self.z = v + dual * dv, self.z + primal * dz
        self.plus, self.minus = plus + dual * d_plus, minus + dual * d_minus
        self.length = length + primal[:, 0] * d_length
        self.residual = self.c + _times(T, self.z)
        self.centring = np.clip((1 - np.minimum(dual, primal)[:, 0]) ** 2, *_CENTRING)


def _stride(changes: Array, loss: Array) -> Array:
    """The share (m, 1) of a step that keeps all positive, given its relative changes and a loss."""
    return np.asarray(_INSIDE / np.maximum(np.maximum(-changes.min(1), loss), _INSIDE))[:, None]


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
