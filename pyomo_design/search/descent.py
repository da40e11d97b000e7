"""Local minima of a sum of squares within bounds, from many starts at once."""

from collections.abc import Callable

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
    clock: Clock,
) -> tuple[Array, Array]:
    """The points reached and their values, by projected Levenberg–Marquardt steps.

    The minima sought have large residuals, where Gauss–Newton alone converges slowly. So the
    part of the Hessian that it leaves out is learnt from the steps, by symmetric rank-one updates.
    """
    found, live = starts.copy(), np.arange(len(starts))
    least, gradient, normal = objective(starts, live)
    z, value = starts, least.copy()
    width = np.where(high > low, high - low, 1.0)
    learnt, weights = np.zeros_like(normal), np.zeros_like(z)
    damping = np.full(len(z), 1e-4)
    for _ in range(steps):
        weights = np.maximum(
            weights, np.einsum("mii->mi", normal) + 1e-9 * value[:, None] / width**2
        )
        hessian = normal + learnt
        move = _step(z, gradient, hessian, weights, damping, low, high)
        gain = -np.einsum("mi,mi->m", move, 2 * gradient + _times(hessian, move))
        going = abs(gain) > tolerance * value
        if not going.any() or clock.expired:
            break
        if not going.all():
            live, z, value, gradient, normal, learnt, weights, damping, move, gain = (
                state[going]
                for state in (
                    live,
                    z,
                    value,
                    gradient,
                    normal,
                    learnt,
                    weights,
                    damping,
                    move,
                    gain,
                )
            )
        trial = np.minimum(np.maximum(z + move, low), high)
        new_value, new_gradient, new_normal = objective(trial, live)
        better = new_value < value
        missed = new_gradient - gradient - _times(new_normal + learnt, move)
        # Far from a minimum, and where the residual vanishes, Gauss–Newton is the better model.
        settling = (abs(new_value - value) < 0.2 * value) & (gain > 0)
        learnt = np.where(settling[:, None, None], learnt + _rank_one(missed, move), 0.0)
        foreseen = value - new_value > 0.25 * gain
        damping = np.where(
            better, damping * np.where(foreseen, 0.1, 2), np.maximum(8 * damping, 1e-7)
        )
        value = np.where(better, new_value, value)
        z = np.where(better[:, None], trial, z)
        gradient = np.where(better[:, None], new_gradient, gradient)
        normal = np.where(better[:, None, None], new_normal, normal)
        found[live], least[live] = z, value
    return found, least


def _step(
    z: Array,
    gradient: Array,
    hessian: Array,
    weights: Array,
    damping: Array,
    low: Array,
    high: Array,
) -> Array:
    """The damped Newton step. A variable that would cross a bound is held there."""
    unit = 1 / np.sqrt(np.maximum(weights, 1e-280))
    identity = np.eye(z.shape[1])
    matrix = (
        hessian * unit[:, :, None] * unit[:, None] + (damping + 1e-14)[:, None, None] * identity
    )
    held = ((z <= low) & (gradient >= 0)) | ((z >= high) & (gradient <= 0))
    move = np.zeros_like(z)
    for _ in range(2):
        system = np.where(held[:, :, None], identity, matrix)
        target = np.where(held, move / unit, -gradient * unit)[:, :, None]
        try:
            free = np.linalg.solve(system, target)[:, :, 0] * unit
        except np.linalg.LinAlgError:
            free = target[:, :, 0] * unit
        free = np.where(held, move, free)
        move = np.minimum(np.maximum(free, low - z), high - z)
        crossing = move != free
        if not crossing.any():
            break
        held = held | crossing
    # Round up, so that a step to a bound arrives there.
    return np.where(held, move * (1 + 1e-15), move)


def _rank_one(missed: Array, move: Array) -> Array:
    terms = missed * move
    along = terms.sum(1)
    share = np.where(abs(along) > 1e-3 * abs(terms).sum(1), 1 / along, 0.0)
    update: Array = (share[:, None] * missed)[:, :, None] * missed[:, None]
    return update


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("mij,mj->mi", matrices, vectors)
    return product
