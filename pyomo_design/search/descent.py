"""Local minima of a sum of squares within bounds, from many starts at once."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..control import Clock

Objective = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From points (m, d) and the numbers of their starts to ‖r‖² (m,), J'r (m, d) and J'J (m, d, d)."""


def descend(
    objective: Objective,
    starts: Array,
    low: Array,
    high: Array,
    *,
    steps: int,
    tolerance: float,
    impatience: Sequence[float] = (0.0,),
    ceiling: float = np.inf,
    clock: Clock,
) -> tuple[Array, Array]:
    """The points reached and their values, by projected Levenberg–Marquardt steps.

    The minima sought have large residuals, where Gauss–Newton alone converges slowly. So the
    part of the Hessian that it leaves out is learnt from the steps, by symmetric rank-one updates.

    A descent ends when a step promises less than `tolerance` of its value, plus the share
    `impatience[step]` of what it lacks to be the lowest of them all and below `ceiling`.
    """
    found, live = starts.copy(), np.arange(len(starts))
    least, gradient, normal = objective(starts, live)
    z, value = starts.copy(), least.copy()
    floor = 1e-9 / np.where(high > low, high - low, 1.0) ** 2
    learnt, weights = np.zeros_like(normal), np.full_like(z, 1e-280)
    damping = np.full(len(z), 1e-4)
    for step in range(steps):
        np.maximum(weights, normal.diagonal(0, 1, 2) + floor * value[:, None], out=weights)
        hessian = normal + learnt
        move = _step(gradient, hessian, weights, damping, low - z, high - z)
        gain = -np.einsum("mi,mi->m", move, 2 * gradient + _times(hessian, move))
        lack = value - min(least.min(), ceiling)
        going = abs(gain) > tolerance * value + impatience[min(step, len(impatience) - 1)] * lack
        count = np.count_nonzero(going)
        if not count or clock.expired:
            break
        if count < 0.75 * len(going):  # Otherwise dropping them costs more than going on.
            states = (live, z, value, gradient, normal, learnt, weights, damping, move, gain)
            live, z, value, gradient, normal, learnt, weights, damping, move, gain = (
                state[going] for state in states
            )
        # A step to a bound is rounded up, so that it arrives there.
        trial = np.minimum(np.maximum(z + move * (1 + 1e-15), low), high)
        new_value, new_gradient, new_normal = objective(trial, live)
        fall = value - new_value
        better = fall > 0
        learnt += _rank_one(new_gradient - gradient - _times(new_normal + learnt, move), move)
        # Far from a minimum, and where the residual vanishes, Gauss–Newton is the better model.
        learnt[~((abs(fall) < 0.2 * value) & (gain > 0))] = 0.0
        damping = np.where(
            better, damping * np.where(fall > 0.25 * gain, 0.1, 2), 8 * damping + 1e-7
        )
        np.copyto(value, new_value, where=better)
        np.copyto(z, trial, where=better[:, None])
        np.copyto(gradient, new_gradient, where=better[:, None])
        np.copyto(normal, new_normal, where=better[:, None, None])
        found[live], least[live] = z, value
    return found, least


def _step(
    gradient: Array, hessian: Array, weights: Array, damping: Array, down: Array, up: Array
) -> Array:
    """The damped Newton step, from `down` to `up`. A variable that would cross is held there."""
    unit = weights**-0.5
    identity = np.eye(gradient.shape[1])
    matrix = hessian * (unit[:, :, None] * unit[:, None])
    matrix += (damping + 1e-14)[:, None, None] * identity
    held = np.where(gradient > 0, down, up) == 0
    move, pull = np.zeros_like(gradient), -gradient * unit
    for _ in range(2):
        system = np.where(held[:, :, None], identity, matrix)
        target = np.where(held, move / unit, pull)[:, :, None]
        try:
            free = np.linalg.solve(system, target)[:, :, 0] * unit
        except np.linalg.LinAlgError:
            free = target[:, :, 0] * unit
        np.copyto(free, move, where=held)
        move = np.fmin(np.fmax(free, down), up)
        crossing = move != free
        if not np.count_nonzero(crossing):
            break
        held |= crossing
    return move


def _rank_one(missed: Array, move: Array) -> Array:
    terms = missed * move
    along = terms.sum(1)
    share = np.where(abs(along) > 1e-3 * abs(terms).sum(1), 1 / along, 0.0)
    update: Array = (share[:, None] * missed)[:, :, None] * missed[:, None]
    return update


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("mij,mj->mi", matrices, vectors)
    return product
