"""A response that an initial-value problem defines, integrated with its sensitivities."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array, batches
from ...points import Points
from ..function import Function, Memory, Scope, differences
from ..workers import Workers
from . import accuracy
from .equations import Equations
from .integrator import BATCH, Integrator

_BATCH_BY_ROW = 32
_ROUGH = 0.01  # A one-sided difference takes this share of the step of a central one.


@dataclass(frozen=True)
class Ode:
    """Equations as the definition of a response."""

    equations: Equations

    @property
    def factors(self) -> tuple[str, ...]:
        return self.equations.factors

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        return _Integrated(self.equations, scope, executor)


class _Integrated(Function):
    opaque = "the response is the numerical solution of an ODE"

    def __init__(self, equations: Equations, scope: Scope, executor: Executor | None) -> None:
        super().__init__(scope)
        integrator = Integrator(equations, scope, self.sizes)
        self.rank_tolerance = 100 * equations.tolerance
        self.cheap, self._smooth = not integrator.by_row, integrator.smooth
        self._step = 0.3 * equations.tolerance ** (1 / 3)
        self._workers = Workers(integrator, executor)
        self._values, self._slopes = Memory(), Memory()
        self._tolerance = self._slope_tolerance = equations.tolerance
        if (reach := accuracy.reach(scope, self.sizes)).any():
            self._tolerance = self._tightened(equations, reach)
        # Only a search in a region sets the slopes against differences of values.
        if np.isfinite(scope.high - scope.low).all():
            self._slope_tolerance = self._tolerance
        self.noise = accuracy.ERROR_GROWTH * self._tolerance

    def values(self, theta: Array, points: Points) -> Array:
        return self._values.recall(partial(self._outputs, self._tolerance), theta, points)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        if rough:  # The sensitivity equations cost more.
            steps = _ROUGH * self._step * self.sizes_at(theta)
            return differences(self.values, theta, points, steps, self.scope, rough=True)
        compute = partial(self._derivatives, self._slope_tolerance)
        result = self._slopes.recall(compute, theta, points)
        return result[..., 0], result[..., 1:]

    def _tightened(self, equations: Equations, reach: Array) -> float:
        points = accuracy.like_a_design(self.scope.points, equations.time)
        (result,) = self._derivatives(equations.tolerance, self.scope.samples[:1], points)
        values, changes = result[..., 0], result[..., 1:] * reach
        cancellation = accuracy.cancellation(values, changes, self.rank_tolerance)
        return accuracy.tightened(equations.tolerance, equations.method, cancellation)

    def _outputs(self, tolerance: float, theta: Array, points: Points) -> Array:
        return self._run(False, tolerance, theta, points)[..., 0]

    def _derivatives(self, tolerance: float, theta: Array, points: Points) -> Array:
        """The outputs followed by their derivatives: (m, n, r, 1 + p)."""
        if self._smooth:
            return self._run(True, tolerance, theta, points)
        # The sensitivity equations miss a switch in the rates that moves, such as a lag.
        outputs, steps = partial(self._outputs, tolerance), self._step * self.sizes_at(theta)
        values, slopes = differences(outputs, theta, points, steps, self.scope)
        return np.concatenate([values[..., None], slopes], axis=3)

    def _run(self, slopes: bool, tolerance: float, theta: Array, points: Points) -> Array:
        columns = points.spread_over(len(theta))
        # The values that make one difference stay in one batch, where their errors cancel.
        group = 1 + theta.shape[1]
        size = group * max(2, (BATCH if self.cheap else _BATCH_BY_ROW) // group)
        tasks = []
        for part in batches(len(theta), 1, size):
            own = Points({name: column[part] for name, column in columns.items()}, points.size)
            tasks.append((theta[part], own, slopes, tolerance))
        return np.concatenate(list(self._workers.map(tasks)))
