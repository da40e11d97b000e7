"""Local minima of a sum of squares within bounds, from many starts at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock

Objective = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From points (m, d) and the numbers of their starts to ‖r‖² (m,), J'r (m, d) and J'J (m, d, d)."""

_DAMPING = 1e-4  # at first, on a unit diagonal
_THIN = 1e-3  # width over length, below which that damping hides a valley's slope
_UNFINISHED = 1e-6  # a relative gain that no step promises at a minimum
_VALLEY_DAMPING = 1e-9  # at first; it lets a step run along such a valley
_CORRECTIONS = 2  # steps back to the floor, after each step along it
_STIFFER = 100  # their damping over that step's, so that they do not undo it
_WINDOW = 8  # steps over which progress is measured, since single ones fail
_SETTLED = 1e-9  # the relative fall in a window that counts as convergence
_HORIZON = 300  # windows in which a descent, at its present pace, must be able to take the lead
_MOST_WINDOWS = 200  # a guard against an endless crawl; three exponentials need about 20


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
    damping = np.full(len(z), _DAMPING)
    for step in range(steps):
        np.maximum(weights, normal.diagonal(0, 1, 2) + floor * value[:, None], out=weights)
        hessian = normal + learnt
        move = _step(gradient, hessian, weights, damping, low - z, high - z)
        gain = _gain(gradient, hessian, move)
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
        trial = _arrival(z, move, low, high)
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


def follow_valleys(
    objective: Objective, starts: Array, low: Array, high: Array, *, sizes: Array, clock: Clock
) -> Array:
    """Go on from where `descend` ended, until no descent that could take the lead still falls.

    A thin valley curves away from any step that is long enough to gain more than rounding, so
    `descend` crawls or stops there. Here each step is led back to the floor before it is judged.
    A valley's length is `sizes` (m,), as a share of the box.
    """
    found, live = starts.copy(), np.arange(len(starts))
    state = _State(starts.copy(), *objective(starts, live))
    least, lengths = state.value.copy(), sizes[:, None] * (high - low)
    thin = (state.normal.diagonal(0, 1, 2) * lengths**2).sum(1) * _THIN**2 > least
    move = state.step(np.full(len(live), _DAMPING), low, high)
    promise = abs(_gain(state.gradient, state.normal, move))
    going = thin | (promise > _UNFINISHED * least + least - least.min())
    damping = np.full(len(live), _VALLEY_DAMPING)
    for _ in range(_MOST_WINDOWS):
        if not going.any() or clock.expired:
            break
        live, damping = live[going], damping[going]
        state = _State(*(part[going] for part in state))
        for _ in range(_WINDOW):
            trial = state.moved(objective, live, damping, low, high)
            for _ in range(_CORRECTIONS):
                trial.lower_to(trial.moved(objective, live, _STIFFER * damping, low, high))
            damping = np.where(state.lower_to(trial), damping / 10, 4 * damping + 1e-15)
            if clock.expired:
                break
        fall = least[live] - state.value
        found[live], least[live] = state.z, state.value
        lack = state.value - least.min()
        going = fall > _SETTLED * state.value + lack / _HORIZON
    return found


class _State(NamedTuple):
    """Points, with what the objective gives there."""

    z: Array
    value: Array
    gradient: Array
    normal: Array

    def step(self, damping: Array, low: Array, high: Array) -> Array:
        """The damped Gauss–Newton step."""
        weights = self.normal.diagonal(0, 1, 2) + 1e-280
        return _step(self.gradient, self.normal, weights, damping, low - self.z, high - self.z)

    def moved(
        self, objective: Objective, rows: Array, damping: Array, low: Array, high: Array
    ) -> "_State":
        """The state after that step, for better or worse."""
        z = _arrival(self.z, self.step(damping, low, high), low, high)
        return _State(z, *objective(z, rows))

    def lower_to(self, other: "_State") -> Array:
        """Take over the points of `other` that are lower, and say which."""
        better = other.value < self.value
        for mine, theirs in zip(self, other, strict=True):
            mine[better] = theirs[better]
        return better


def _arrival(z: Array, move: Array, low: Array, high: Array) -> Array:
    """A step to a bound is rounded up, so that it arrives there."""
    return np.asarray(np.minimum(np.maximum(z + move * (1 + 1e-15), low), high))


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


def _gain(gradient: Array, hessian: Array, move: Array) -> Array:
    """By how much the quadratic model falls in a step."""
    gain: Array = -np.einsum("mi,mi->m", move, 2 * gradient + _times(hessian, move))
    return gain


def _rank_one(missed: Array, move: Array) -> Array:
    terms = missed * move
    along = terms.sum(1)
    share = np.where(abs(along) > 1e-3 * abs(terms).sum(1), 1 / along, 0.0)
    update: Array = (share[:, None] * missed)[:, :, None] * missed[:, None]
    return update


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("mij,mj->mi", matrices, vectors)
    return product
