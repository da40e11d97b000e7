"""Why a problem is infeasible: a set of constraints that conflict, and none of which can go.

It rests on verdicts of feasibility alone, so every solver names the same set.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError, InputError
from ..formulation.problem import Columns, Problem, Term

_SHOWN = 12  # names in the message

Optimum = Callable[[Problem], float | None]
"""The optimum of a problem, or None if it is infeasible."""


def explain(problem: Problem, optimum: Optimum) -> InfeasibleError:
    """The error to raise. Items are rows, and after them the bounds of weights."""
    count = len(problem.names)
    rows = [row for row in range(count) if row not in problem.structural]
    floors = [row for row in rows if problem.floors[row]]
    linear = [row for row in rows if not problem.floors[row]]
    # A conflict among the linear constraints is preferred, so the floors come last.
    items = [*linear, *(count + problem.bounded).tolist(), *floors]
    conflict = sorted(_minimal([], items, lambda chosen: optimum(_part(problem, chosen)) is None))
    names = [problem.names[i] if i < count else problem.weight_name(i - count) for i in conflict]
    sentences = ["No design meets the constraints.", _conflicting(problem, names)]
    for term, entries in zip(problem.terms, problem.on_t.T, strict=True):
        own = {row for row in floors if entries[row]}
        if own.intersection(conflict):
            parts = (
                _part(problem, [item for item in chosen if item not in own], term)
                for chosen in (items, conflict)
            )
            if (most := _first_optimum(parts, optimum)) is not None:
                reach = f"the most that {term.label} can reach is {most:.6g}"
                sentences.append(f"Under the other constraints, {reach}.")
    sentences.append("Relax it." if len(names) == 1 else "Relax or drop one.")
    return InfeasibleError(" ".join(sentences), names)


def _part(problem: Problem, items: list[int], aim: Term | None = None) -> Problem:
    """The problem with only these items, and with one criterion or nothing as its objective."""
    count = len(problem.names)
    rows = np.array([*problem.structural, *(item for item in items if item < count)], dtype=int)
    bounded = [item - count for item in items if item >= count]
    low, high, _ = Columns.weights(problem.points.size)
    low[bounded], high[bounded] = problem.weights.low[bounded], problem.weights.high[bounded]
    weights = Columns(low, high, problem.weights.step)
    return replace(problem.variant(rows, on_t=aim), weights=weights)


def _first_optimum(parts: Iterable[Problem], optimum: Optimum) -> float | None:
    """The optimum of the first part that is feasible, if it has one and that was found."""
    for part in parts:
        try:
            if (most := optimum(part)) is not None:
                return most if np.isfinite(most) else None
        except InputError:  # It is unbounded.
            break
    return None


def _conflicting(problem: Problem, names: list[str]) -> str:
    given = ["weights that sum to one"] * bool(problem.structural)
    given += ["whole numbers"] * problem.discrete
    if not names:
        return "The bounds of your own variables, or the domain of w, cannot be met."
    shown = ", ".join(map(repr, names[:_SHOWN]))
    if len(names) > _SHOWN:
        shown += f" and {len(names) - _SHOWN} more"
    together = " together" if len(names) > 1 else ""
    return f"{shown} cannot hold{together}" + (f", given {' and '.join(given)}." if given else ".")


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
