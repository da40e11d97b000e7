"""Newton's method on one block, for many cases at once. No case affects another."""

import numpy as np

from ...arrays import Array
from .matrices import probe
from .stage import Stage

_TOLERANCE = 1e-13  # A residual this small against its terms is near their rounding.
# An unknown whose terms all vanish with it is zero at this share of the largest in its block.
_FLOOR = 1e-15
_FULL_STEPS = 10  # From a start that belongs to a root, Newton's method needs fewer.
_SETTLED = 1e-9  # After a step this short, relatively, the error is about its square.
_CONTRACTION = 0.45  # Towards a multiple root, a step is at least half of the one before.
_DAMPING = 0.25
_TINY = np.finfo(float).tiny
_LEAST_MOVE = 1e-14  # of an unknown's size: a shorter step is lost in its rounding
_DECREASE = 1e-4  # Armijo's share of the decrease that a step promises
_WELL_DETERMINED = 1e-10  # A root with a smaller relative error is not a multiple one.
_MULTIPLE = 0.01  # the change of the Jacobian, within that error, that shows a multiple root


def newton(stage: Stage, givens: Array, starts: Array) -> Array:
    """The roots that full steps reach while they shrink fast, and NaN for the other cases."""
    roots, settled = starts.copy(), np.zeros(starts.shape[1], bool)
    live, x, given, limits = np.arange(starts.shape[1]), starts, givens, np.full((2, 1), np.inf)
    for number in range(_FULL_STEPS):
        residuals, entries = stage.evaluate(given, x)
        step = stage.pattern.solve(entries, residuals[:, None])[:, 0]
        roots[:, live] = x = x - step
        # An unknown may be tiny and matter, or be mere rounding, so a step has two lengths.
        lengths = np.array([abs(step / (abs(x) + _TINY)).max(0), abs(step).max(0)])
        shrinking = (lengths < limits).any(0)
        settled[live] = done = shrinking & (lengths[0] <= _SETTLED) & np.isfinite(entries).all(0)
        going = shrinking & ~done
        if not going.any():
            break
        limits = lengths * (_CONTRACTION if number else 1.0)
        if not going.all():
            live, x, given, limits = live[going], x[:, going], given[:, going], limits[:, going]
    # Where rounding has stopped the steps, the residuals tell.
    if len(rest := np.flatnonzero(~settled & np.isfinite(roots).all(0))):
        residuals, _, sizes = _evaluate(stage, givens[:, rest], roots[:, rest], starts[:, rest])
        settled[rest] = _converged(residuals, sizes)
    return np.where(settled, roots, np.nan)


def damped(
    stage: Stage, givens: Array, starts: Array, bounds: tuple[Array, Array], most: int
) -> Array:
    """The same with at `most` so many steps, which must lower the residuals.

    They stay within the bounds, and cross no pole.
    """
    starts, count = np.clip(starts, *bounds), starts.shape[1]
    roots, live = np.full(starts.shape, np.nan), np.arange(count)
    x, trials, sides = starts.copy(), starts, stage.sides(givens, starts)
    steps, weights = np.zeros_like(x), np.zeros_like(x)
    merits, lengths = np.full(count, np.inf), np.ones(count)
    for _ in range(most):
        residuals, entries, sizes = _evaluate(stage, givens[:, live], trials, starts[:, live])
        step = -stage.pattern.solve(entries, residuals[:, None])[:, 0]
        regular = np.isfinite(step + sizes).all(0)
        regular &= (stage.sides(givens[:, live], trials) == sides[:, live]).all(0)
        done = regular & _converged(residuals, sizes)
        roots[:, live[done]] = (trials + step)[:, done]
        merit = np.linalg.norm(residuals * weights[:, live], axis=0)
        better = regular & (merit <= merits[live] * (1 - _DECREASE * lengths[live]))
        moved = live[better]
        x[:, moved], steps[:, moved] = trials[:, better], step[:, better]
        weights[:, moved] = _weights(residuals[:, better], sizes[:, better])
        merits[moved] = np.linalg.norm(residuals[:, better] * weights[:, moved], axis=0)
        lengths[live] = np.where(better, 1.0, _DAMPING * lengths[live])
        trials = np.clip(x[:, live] + lengths[live] * steps[:, live], *bounds)
        going = ~done & (abs(trials - x[:, live]) > _LEAST_MOVE * abs(trials)).any(0)
        live, trials = live[going], trials[:, going]
        if not len(live):
            break
    return roots


def errors(stage: Stage, givens: Array, roots: Array) -> Array:
    """About how far the roots may be from the true ones: NaN where the Jacobian is singular.

    Newton's method also ends near a multiple root, where the Jacobian is only nearly singular.
    That shows in how much it changes within this error.
    """
    _, entries, sizes = _evaluate(stage, givens, roots, np.ones(1))
    noise = _TOLERANCE * sizes * probe(len(roots))[:, None]
    shifts = stage.pattern.solve(entries, noise[:, None])[:, 0]
    if len(vague := np.flatnonzero((abs(shifts) > _WELL_DETERMINED * abs(roots)).any(0))):
        shift = shifts[:, vague]
        beside = stage.evaluate(givens[:, vague], roots[:, vague] + shift)[1]
        # At a kink, or at the edge of a function's domain, only one side shows a change.
        opposite = stage.evaluate(givens[:, vague], roots[:, vague] - shift)[1]
        change = np.fmin(
            *(abs(stage.pattern.times(e - entries[:, vague], shift)) for e in (beside, opposite))
        )
        shifts[:, vague[(change > _MULTIPLE * abs(noise[:, vague])).any(0)]] = np.nan
    return np.asarray(abs(shifts))


def _evaluate(stage: Stage, givens: Array, x: Array, starts: Array) -> tuple[Array, Array, Array]:
    residuals, entries, sizes = stage.evaluate_with_sizes(givens, x)
    floor = _FLOOR * np.maximum(abs(x).max(0), np.minimum(abs(starts).max(0), 1))
    return (
        residuals,
        entries,
        sizes + stage.pattern.times(abs(entries), np.ones((len(x), 1))) * floor,
    )


def _converged(residuals: Array, sizes: Array) -> Array:
    return np.asarray(((abs(residuals) <= _TOLERANCE * sizes) & (sizes < np.inf)).all(0))


def _weights(residuals: Array, sizes: Array) -> Array:
    """Scales that make equations in different units comparable."""
    total = sizes + abs(residuals)
    return np.where(total > 0, 1 / total, 0.0)
