"""Why a problem is infeasible: a set of constraints that conflict, and none of which can go.

It rests on verdicts of feasibility alone, so every solver names the same set.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InfeasibleError, InputError
from ..formulation.problem import Columns, Problem, Term

_SHOWN = 12  # names in the message

Optimum = Callable[[Problem], float | None]
"""The optimum of a problem, None if it is infeasible, or −∞ if it was not found in time."""


def explain(problem: Problem, optimum: Optimum) -> InfeasibleError:
    """The error to raise. Items are rows, and after them the bounds of weights."""
    count = len(problem.names)
    rows = [row for row in range(count) if row not in problem.structural]
    floors = [row for row in rows if problem.floors[row]]
    linear = [row for row in rows if not problem.floors[row]]
    # A conflict among the linear constraints is preferred, so the floors come last.
    bounds = problem.bound_names()
    items = [*linear, *(count + n for n in problem.bounded.tolist() if n in bounds), *floors]
    part = partial(_part, own=list(bounds))
    # So is one that holds for fractions too, which LPs find much faster.
    judged = problem
    if problem.discrete and optimum(part(_fractional(problem), items)) is None:
        judged = _fractional(problem)
    conflict = sorted(_minimal([], items, lambda chosen: optimum(part(judged, chosen)) is None))
    names = [problem.names[i] if i < count else bounds[i - count] for i in conflict]
    sentences = ["No design meets the constraints.", _conflicting(judged, names)]
    for term, entries in zip(problem.terms, problem.on_t.T, strict=True):
        own = {row for row in floors if entries[row]}
        if own.intersection(conflict):
            choices = ([item for item in each if item not in own] for each in (items, conflict))
            sentences += _reach([part(problem, chosen, term) for chosen in choices], term, optimum)
    sentences.append("Relax it." if len(names) == 1 else "Relax or drop one.")
    return InfeasibleError(" ".join(sentences), names)


def _fractional(problem: Problem) -> Problem:
    weights, others = (
        each._replace(step=0 * each.step) for each in (problem.weights, problem.others)
    )
    return replace(problem, weights=weights, others=others)


def _part(
    problem: Problem, items: list[int], aim: Term | None = None, *, own: list[int]
) -> Problem:
    """The problem with only these items, and with one criterion or nothing as its objective.

    The weights `own` have bounds that are items. The others' bounds always hold.
    """
    count = len(problem.names)
    rows = np.array([*problem.structural, *(item for item in items if item < count)], dtype=int)
    freed = np.setdiff1d(own, [item - count for item in items if item >= count]).astype(int)
    low, high = problem.weights.low.copy(), problem.weights.high.copy()
    low[freed], high[freed] = 0.0, np.inf
    high[np.asarray(problem.ruled_out, dtype=int)] = 0.0
    weights = Columns(low, high, problem.weights.step)
    return replace(problem.variant(rows, on_t=aim), weights=weights)


def _reach(parts: list[Problem], term: Term, optimum: Optimum) -> list[str]:
    """A sentence on the optimum of the first part that is feasible, if that can be found."""
    with suppress(InputError):  # It is unbounded.
        for part in parts:
            most, how = optimum(part), ""
            if most == -np.inf and part.discrete:
                most, how = optimum(_fractional(part)), " even with fractions"
            if most is not None:
                reach = f"the most that {term.label} can reach{how} is {most:.6g}"
                return [f"Under the other constraints, {reach}."] if most > -np.inf else []
    return []


def _conflicting(problem: Problem, names: list[str]) -> str:
    given = ["weights that sum to one"] * problem.sums_to_one
    given += ["the runs that the model rules out"] * bool(len(problem.ruled_out))
    given += ["whole numbers"] * problem.discrete
    if not names and len(problem.ruled_out) == len(problem.weights.low):
        return "The model rules out every candidate, by its bounds or its inequalities."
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
