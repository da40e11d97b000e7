"""Improving an exact design one run at a time, with the cuts as a forecast of each move."""

import numpy as np

from ...arrays import Array
from ...control import Clock
from ...formulation.problem import Point
from ..cutting.incumbent import Incumbent
from ..master.master import Master
from ..master.scaling import spread

_TRIES = 150
_TRIES_WITH_SEARCH = 40
_TABLE = 4_000_000  # numbers in the forecast of all moves


def exchange(master: Master, incumbent: Incumbent, start: Point, clock: Clock) -> None:
    """Walk on from the best design and from `start`, wherever the cuts promise a better one.

    Each step either improves the best design or adds cuts that a MILP would have had to ask for.
    """
    problem = master.problem
    size = len(master.columns)
    if not problem.weights.step[master.columns].all() or len(problem.mixing) * size > _TABLE:
        return
    rows, places, entries = problem.entries(master.columns)
    on_weight, matrix = places < size, np.zeros((len(problem.mixing), size))
    np.add.at(matrix, (rows[on_weight], places[on_weight]), entries[on_weight])
    trail = [start] if incumbent.best is None else [start, incumbent.best.point]
    tries = _TRIES if master.exhaustive else _TRIES_WITH_SEARCH
    while trail and tries and not clock.expired:
        move, best = _best_move(master, matrix, trail[-1], incumbent.value), incumbent.best
        if move is None:
            trail.pop()
            continue
        incumbent.probe(move)
        if incumbent.best is best and not incumbent.trial.cut_off:
            return  # Nothing was learnt, so the same move would come again.
        trail.append(move)
        tries -= 1


def _best_move(master: Master, matrix: Array, centre: Point, target: float) -> Point | None:
    """The feasible neighbour that promises most, if that is more than `target`.

    `matrix` holds the problem's rows on the working set. The user's own variables stay as they are.
    """
    problem, weights = master.problem, spread(centre, master.columns)
    low, high, step = (part[master.columns] for part in problem.weights)
    # Column -1 stands for no candidate, so that a run can be added or dropped.
    givers = np.append(np.flatnonzero(weights - step > low - 1e-9 * step), -1)
    takers = np.append(np.flatnonzero(weights + step < high + 1e-9 * step), -1)
    depth = len(matrix) + sum(len(pool.cuts) for pool in master.pools)
    if len(givers) * len(takers) * depth > _TABLE:
        return None

    def after(block: Array, now: Array) -> Array:
        """Rows after each move: (givers, takers, rows)."""
        change = np.c_[block * step, np.zeros(len(block))].T
        return np.asarray(now - change[givers, None] + change[takers])

    scores = np.zeros((len(givers), len(takers), len(master.pools)))
    for number, pool in enumerate(master.pools):
        if not pool.zero:
            scores[..., number] = after(pool.matrix, pool.heights(weights)).min(2)
    others = centre.others.copy()
    others[problem.t_columns] = 0.0
    now = matrix @ weights + problem.on_others @ others
    activity = after(matrix, now) + scores @ problem.on_t.T
    excess = np.maximum(problem.row_low - activity[..., :-1], activity[..., :-1] - problem.row_high)
    fits = (excess <= 1e-9 * abs(matrix[:-1]) @ (weights + step)).all(2)
    promise = np.where(fits & (givers[:, None] != takers), activity[..., -1], -np.inf)
    giver, taker = np.unravel_index(promise.argmax(), promise.shape)
    if not promise[giver, taker] + problem.offset > target + 1e-7 * abs(promise[giver, taker]):
        return None
    counts = np.append((weights / step).round(), 0)
    counts[givers[giver]] -= 1
    counts[takers[taker]] += 1
    support = np.flatnonzero(counts[:-1] > 0)
    others[problem.t_columns] = scores[giver, taker]
    return Point(master.columns[support], counts[support] * step[support], others)
