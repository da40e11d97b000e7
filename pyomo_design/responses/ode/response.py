"""A response that an initial-value problem defines, integrated with its sensitivities."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ... import checks
from ...arrays import Array, batches
from ...errors import InputError
from ...points import Points
from ..function import Function, Memory, Scope, differences
from ..workers import Workers
from .equations import Equations, Term
from .integration import Batch, with_slopes

_BATCH = 2048  # Systems in a batch share their steps, so the size must not depend on the executor.
_BATCH_BY_ROW = 32


@dataclass(frozen=True)
class Ode:
    """Equations as the definition of a response."""

    equations: Equations

    @property
    def factors(self) -> tuple[str, ...]:
        return self.equations.factors

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        return _Integrated(self.equations, scope, executor)


class _Integrator:
    """The observed outputs for parameter values and points. It can be sent to a worker."""

    def __init__(self, equations: Equations, scope: Scope, sizes: Array) -> None:
        self._equations, self._parameter_sizes = equations, sizes
        theta, points = scope.samples[:3], scope.points.take(scope.points.scattered(4))
        pairs = _flat(equations, theta, points)
        self._initial = Term(equations.initial, pairs)
        if self._initial.width != len(equations.states):
            raise InputError("An initial value must be one number. Give each state its own.")
        start = self._initial.values(pairs)
        given = np.where(np.isfinite(start), abs(start), 0).max(1)
        least = given[given > 0].min() if given.any() else 1.0
        inside = np.where(start == 0, 0.3 * least, 0.9 * start)
        probe = pairs | dict(zip(equations.states, inside, strict=True))
        self._rates = Term(equations.rates, probe | {equations.time: pairs[equations.time].max()})
        if self._rates.width != len(start):
            raise InputError(
                f"rates returns {self._rates.width} values for the {len(start)} states "
                f"{checks.listed(equations.states)}. Return one for each, in that order."
            )
        self._observe = Term(equations.observe, probe)
        self.smooth = self._initial.smooth and self._rates.smooth and self._observe.smooth
        self.by_row = self._rates.by_row
        # The absolute tolerance follows each state's size, which only a first solution can tell.
        times = np.unique(pairs[equations.time].max() * np.geomspace(1e-6, 1, 60))
        self._sizes = np.where(given > 0, given, least)
        for _ in range(4):
            reached = np.nanmax(abs(self._paths(pairs, times, False)), (0, 1, 2), initial=0)
            before = self._sizes
            self._sizes = np.where(reached > 0, np.maximum(reached, given), before)
            if (self._sizes > 1e-6 * before).all():
                break

    def __call__(self, theta: Array, points: Points, slopes: bool) -> Array:
        """The outputs (m, n, r, 1), or with `slopes` followed by their derivatives."""
        pairs = _flat(self._equations, theta, points)
        states = self._states(pairs, len(theta), slopes)
        inputs = pairs | dict(zip(self._equations.states, states[:, 0], strict=True))
        if slopes:
            result = with_slopes(self._observe, inputs, states)
        else:
            result = self._observe.values(inputs)[:, None]
        return result.transpose(2, 0, 1).reshape(len(theta), points.size, *result.shape[:2])

    def _states(self, pairs: dict[str, Array], count: int, slopes: bool) -> Array:
        """The states and their sensitivities at each pair: (states, 1 or 1 + p, pairs)."""
        equations = self._equations
        times, moment = np.unique(pairs[equations.time], return_inverse=True)
        system = np.arange(count).repeat(len(moment) // count)
        for name in equations.factors[1:]:
            codes, levels = pd.factorize(pairs[name])
            system = pd.factorize(system * len(levels) + codes)[0]
        first = np.unique(system, return_index=True)[1]
        blocks = 1 + slopes * len(equations.parameters)
        result = np.empty((len(equations.states), blocks, len(moment)))
        for part in batches(len(first), 1, _BATCH):
            inside = (system >= part.start) & (system < part.stop)
            needed, place = np.unique(moment[inside], return_inverse=True)
            inputs = {name: column[first[part]] for name, column in pairs.items()}
            paths = self._paths(inputs, times[needed], slopes)
            result[:, :, inside] = paths[place, system[inside] - part.start].T
        return result

    def _paths(self, inputs: dict[str, Array], times: Array, slopes: bool) -> Array:
        if slopes:
            values, partials = self._initial.jacobian(inputs)
            start = np.concatenate([values[:, None], partials], axis=1).T
        else:
            start = self._initial.values(inputs)[:, None].T
        units = np.outer(np.append(1, 1 / self._parameter_sizes)[: start.shape[1]], self._sizes)
        return Batch(self._equations, self._rates, inputs, start, units).paths(times)


class _Integrated(Function):
    opaque = "the response is the numerical solution of an ODE"

    def __init__(self, equations: Equations, scope: Scope, executor: Executor | None) -> None:
        super().__init__(scope)
        integrator = _Integrator(equations, scope, self.sizes)
        self.noise = 20 * equations.tolerance  # The tolerance holds for one step, and errors add.
        self.rank_tolerance = 100 * equations.tolerance
        self.cheap, self._smooth = not integrator.by_row, integrator.smooth
        self._step = 0.3 * equations.tolerance ** (1 / 3)
        self._workers = Workers(integrator, executor)
        self._values, self._slopes = Memory(), Memory()

    def values(self, theta: Array, points: Points) -> Array:
        return self._values.recall(partial(self._run, False), theta, points)[..., 0]

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        if rough or not self._smooth:
            # The sensitivity equations cost more, and miss a switch that moves, such as a lag.
            steps = self._step * (0.01 if rough else 1) * self.sizes_at(theta)
            return differences(self.values, theta, points, steps, self.scope, rough=rough)
        result = self._slopes.recall(partial(self._run, True), theta, points)
        return result[..., 0], result[..., 1:]

    def _run(self, slopes: bool, theta: Array, points: Points) -> Array:
        columns = points.spread_over(len(theta))
        # The values that make one difference stay in one batch, where their errors cancel.
        group = 1 + theta.shape[1]
        size = group * max(2, (_BATCH if self.cheap else _BATCH_BY_ROW) // group)
        tasks = [
            (theta[part], Points({k: v[part] for k, v in columns.items()}, points.size), slopes)
            for part in batches(len(theta), 1, size)
        ]
        return np.concatenate(list(self._workers.map(tasks)))


def _flat(equations: Equations, theta: Array, points: Points) -> dict[str, Array]:
    """Parameters and factors by name, with an entry for each pair of a value and a point."""
    columns = points.spread_over(len(theta))
    flat = {name: columns[name].ravel() for name in equations.factors}
    if flat[equations.time].dtype.kind != "f" or flat[equations.time].min() < 0:
        raise InputError(f"{equations.time!r} must hold numbers from 0 on: the ODE starts at 0.")
    flat = {name: v * 1.0 if v.dtype == bool else v for name, v in flat.items()}
    return flat | dict(zip(equations.parameters, theta.T.repeat(points.size, 1), strict=True))
