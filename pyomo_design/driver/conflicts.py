"""Why a problem is infeasible: a set of constraints that conflict, and none of which can go.

It rests on verdicts of feasibility alone, so every solver names the same set.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError
from ..formulation.problem import Columns, Problem, Term
from ..formulation.state import MAIN

Optimum = Callable[[Problem], float | None]
"""The optimum of a problem, or None if it is infeasible."""


def explain(problem: Problem, optimum: Optimum) -> InfeasibleError:
    """The error to raise. Items are rows, and after them the bounds of weights."""
    count = len(problem.names)
    floors = problem.on_t[:-1].any(1)
    rows = [row for row in range(count) if row not in problem.structural]
    # A conflict among the linear constraints is preferred, so the floors come last.
    items = (
        [r for r in rows if not floors[r]]
        + (count + problem.bounded).tolist()
        + [r for r in rows if floors[r]]
    )

    def solved(chosen: list[int], term: Term | None = None) -> float | None:
        kept = np.array(
            [*problem.structural, *(item for item in chosen if item < count)], dtype=int
        )
        bounded = [item - count for item in chosen if item >= count]
        weights = Columns.weights(problem.points.size)._replace(step=problem.weights.step)
        weights.low[bounded], weights.high[bounded] = (
            problem.weights.low[bounded],
            problem.weights.high[bounded],
        )
        return optimum(replace(problem.variant(kept, on_t=term), weights=weights))

    conflict = sorted(_minimal([], items, lambda chosen: solved(chosen) is None))
    names = [problem.names[i] if i < count else problem.weight_name(i - count) for i in conflict]
    shown = ", ".join(map(repr, names[:12])) + (
        f" and {len(names) - 12} more" if len(names) > 12 else ""
    )
    given = ["weights that sum to one"] * bool(problem.structural) + [
        "whole numbers"
    ] * problem.discrete
    message = "No design meets the constraints. " + (
        f"{shown} cannot hold" + " together" * (len(names) > 1)
        if names
        else "The bounds of your own variables conflict"
    )
    message += f", given {' and '.join(given)}." if given and names else "."
    for term, entries in zip(problem.terms, problem.on_t.T, strict=True):
        if any(item < count and entries[item] for item in conflict):
            for others in (items, conflict):
                most = solved([item for item in others if item >= count or not entries[item]], term)
                if most is not None:
                    t = "t" if term.name == MAIN else f"{term.name}.t"
                    message += (
                        f" Under the other constraints, the most that {t} can reach is {most:.6g}."
                    )
                    break
    return InfeasibleError(
        message + (" Relax or drop one." if len(names) > 1 else " Relax it."), names
    )


def _minimal(
    held: list[int],
    items: list[int],
    infeasible: Callable[[list[int]], bool],
    *,
    fresh: bool = True,
) -> list[int]:
    """Junker's QuickXplain: a least subset of `items` that is infeasible together with `held`."""
    if fresh and infeasible(held):
        return []
    if len(items) <= 1:
        return items
    early, late = items[: len(items) // 2], items[len(items) // 2 :]
    from_late = _minimal(held + early, late, infeasible)
    return _minimal(held + from_late, early, infeasible, fresh=bool(from_late)) + from_late
