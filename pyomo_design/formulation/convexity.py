"""The refusal of models that want a criterion small. Cuts only ever say t ≤ φ(w)."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..arrays import Array
from ..errors import InputError
from .problem import Problem, Term


def check_convex(problem: Problem) -> None:
    """Every t must be free to rise to its criterion or its caps, without harm to the rest."""
    capped = np.append(problem.row_high < np.inf, False)
    floored = np.append(problem.row_low > -np.inf, True)
    for term, entries in zip(problem.terms, problem.on_t.T, strict=True):
        judged = _judged(problem, term)
        against = np.flatnonzero(judged & (((entries > 0) & capped) | ((entries < 0) & floored)))
        if len(against) and not _others_can_follow(problem, term, judged):
            names = [*(f"The constraint {name!r}" for name in problem.names), "The objective"]
            what, t = names[against[0]], term.label
            raise InputError(
                f"{what} wants {t} small, which is not convex: {t} is only bounded above by the "
                "criterion, so it could be small for any design. Maximise it, or give it a floor. "
                f"To cap only the variable, use {t}.setub."
            )


def _judged(problem: Problem, term: Term) -> Array:
    """The rows that count. With an upper bound, integers may choose the piece that t lies in."""
    judged = np.ones(len(problem.mixing), dtype=bool)
    if term.bounded:
        judged[:-1] = (abs(problem.on_others) @ problem.others.step == 0)[:-1]
    judged[list(term.caps)] = False
    return judged


def _others_can_follow(problem: Problem, term: Term, judged: Array) -> bool:
    """Whether other continuous variables can make up for a rise of t, as in `share == t / 0.3`.

    If t can rise without end, so must they.
    """
    others = problem.others
    low = np.where((others.low > -np.inf) | (others.step > 0), 0.0, -np.inf)
    high = np.where((others.high < np.inf) | (others.step > 0), 0.0, np.inf)
    if term.bounded:
        low[:], high[:] = -np.inf, np.inf
    low[problem.t_columns] = high[problem.t_columns] = problem.t_columns == term.column
    sizes = abs(problem.on_others).max(axis=1).toarray().ravel()
    rows = LinearConstraint(
        sparse.diags_array(judged / np.where(sizes > 0, sizes, 1)) @ problem.on_others,
        np.append(np.where(problem.row_low > -np.inf, 0.0, -np.inf), 0.0),
        np.append(np.where(problem.row_high < np.inf, 0.0, np.inf), np.inf),
    )
    return bool(milp(np.zeros(len(low)), constraints=rows, bounds=Bounds(low, high)).success)
