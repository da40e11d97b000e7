"""Writing a solution and its cuts into the model, which then stands on its own."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, evenly
from ..control import without_collection
from ..criteria.oracle import Cut
from ..points import Points
from .model import linear_expression
from .problem import Point, Problem
from .reading import Reader
from .state import Written

_SMALLEST = 2e-9  # HiGHS drops entries up to 1e-9.
# Tiny coefficients mislead the scaling of GLPK and CBC. Rounding them up keeps a cut valid, and
# in a cut that does not bind it leaves the bound as it is.
_FINE, _COARSE = 1e-7, 1e-3
_LARGEST = 1e14  # It rejects a row with an entry of 1e15.
_STEEP = 1e5  # A cut with a wider range upsets GLPK, and is left out unless it binds.
_COEFFICIENTS = 30_000  # in the cuts that one solve adds besides the binding ones


class Cuts(NamedTuple):
    """One criterion's cuts at the end of a solve."""

    restored: Sequence[Cut | None]  # for each of the model's earlier cuts, what it stands for now
    binding: Sequence[Cut]
    spare: Sequence[Cut]  # the most useful first
    level: float  # the size of t
    total: float
    rows: Callable[[Sequence[Cut], Points], tuple[Array, Array]]  # coefficients and constants


def write_solution(reader: Reader, problem: Problem, point: Point) -> None:
    """Set every variable that exists and is not fixed."""
    state = reader.state
    weights = np.bincount(point.index, point.weights, problem.points.size)
    _assign(reader.others, point.others)
    for variables, positions, unit in reader.weights:
        values = weights[positions] * unit
        whole = problem.weights.step[positions] * unit > 1 - 1e-9
        _assign(variables, np.where(whole, values.round(), values))
    if state.lazy:
        _assign(list(reader.model.weighted_sums.values()), problem.summed(point))
    state.support = point.index


def _assign(variables: list[Any], values: Array) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


@without_collection()
def write_cuts(reader: Reader, name: str, cuts: Cuts) -> None:
    """Add the new cuts, and delete earlier ones that the criterion no longer stands by."""
    block, points, written = reader.blocks[name], reader.state.points, reader.state.written[name]
    ceiling, present = _ceiling(reader.problem, cuts), set()
    now = _samples(cuts, [cut for cut in cuts.restored if cut is not None], points)
    binding, noise = set(cuts.binding), 1e-12 * cuts.level
    for (index, old), cut in zip(reader.written(name).items(), cuts.restored, strict=True):
        same = cut is not None and np.allclose(now[cut], old.sample, rtol=1e-9, atol=noise)
        if same and old.ceiling >= ceiling / 2 and not (old.coarse and cut in binding):
            present.add(cut)
        else:
            del block.cuts[index], written[index]
    spare = [cut for cut in cuts.spare if cut not in present][: _COEFFICIENTS // points.size]
    new = [cut for cut in dict.fromkeys([*cuts.binding, *spare]) if cut not in present]
    variables = [*reader.model.w.values(), block.t]
    unit = float(np.clip(cuts.level / cuts.total, 1e-14, 1e8))
    for cut, sample in _samples(cuts, new, points).items():
        row, constant = (part[0] for part in cuts.rows([cut], points))
        clipped = row.max() > ceiling and min(row.min(), constant) >= 0
        top = ceiling if clipped else np.inf
        row = np.minimum(row, top)
        if cut not in binding and abs(row).max() > _STEEP * unit:
            continue
        least = (_FINE if cut in binding else _COARSE) * cuts.level / cuts.total
        tiny = (row > 0) & (row < least)
        row, coarse = np.where(tiny, least, row), cut not in binding and bool(tiny.any())
        scale = max(unit, abs(row).max() / _LARGEST)
        if scale < 1 / _SMALLEST:  # No solver could read a cut with a wider range.
            row = np.where(abs(row) < _SMALLEST * scale, _SMALLEST * (row > 0), row / scale)
            body = linear_expression(np.append(row, -1 / scale), variables)
            added = block.cuts.add(body >= float(-constant / scale))
            written[added.index()] = Written(cut.record(), sample, top, coarse)


def _ceiling(problem: Problem, cuts: Cuts) -> float:
    """With whole runs, no cut needs a coefficient by which one run lifts it far above any t."""
    step = float(problem.weights.step.min())
    if not (step and problem.capacity and cuts.binding):
        return np.inf
    top = problem.capacity.highest(*cuts.rows(cuts.binding[:8], problem.points))
    return 30 * top / step if top > 0 else np.inf


def _samples(cuts: Cuts, some: Sequence[Cut], points: Points) -> dict[Cut, Array]:
    """A few numbers of each cut, by which to tell later whether it has changed."""
    probe = points.take(evenly(points.size, 16))
    return dict(zip(some, np.c_[cuts.rows(some, probe)], strict=True)) if some else {}
