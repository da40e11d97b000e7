"""The outputs of a system of equations as a response."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ... import checks, tables
from ...arrays import Array, batches
from ...errors import InputError
from ...points import Points
from ..function import Function, Scope, describe, slant
from ..workers import Workers
from .recall import Recall
from .system import System

_NUDGE = 1e-10  # a relative change of the parameters whose square is far below rounding
_LITTLE_WORK = 20_000  # numbers for one case, or about 0.1 ms. Beyond it, searches economize.
_MOST_NOISE = 1e-8  # More than this is a kink or a jump, not rounding.


@dataclass(frozen=True, eq=False)
class Simulation:
    """A system with the names of its parameters, inputs and outputs.

    `by` is the factor that names the one output of a run, if a run does not give them all.
    """

    system: System
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    by: str | None

    def possible(self, nominal: Array, points: Points) -> Array:
        """Which points break no bound and no inequality at this parameter value."""
        settings, place = self.settings(points)
        allowed = self.run(Workers(self.system.possible, None), _cases(nominal[None], settings))
        return np.asarray(allowed[place])

    def margins(self, nominal: Array, points: Points) -> Array:
        """How far the points are within each bound and inequality: (n, k)."""
        settings, place = self.settings(points)
        found = self.run(Workers(self.system.margins, None), _cases(nominal[None], settings))
        return np.asarray(found.T[place])

    def settings(self, points: Points) -> tuple[Points, Array | slice]:
        """The inputs to solve for, and the place of each point among them.

        The measurements of one batch share their inputs, and so their solution.
        """
        columns = {name: _numbers(name, points.columns[name]) for name in self.inputs}
        settings = Points(columns, points.size)
        if self.by is None or any(column.ndim == 2 for column in columns.values()):
            return settings, slice(None)
        place = np.zeros(points.size, dtype=int)
        for column in columns.values():
            codes, levels = pd.factorize(column)
            place = pd.factorize(place * len(levels) + codes)[0]
        return settings.take(np.unique(place, return_index=True)[1]), place

    def chosen(self, labels: Array) -> Array:
        """The numbers of the outputs that `labels` name."""
        numbers = pd.Index(self.outputs).get_indexer(pd.Index(labels.ravel()))
        unknown = labels.ravel()[numbers < 0][:1].tolist()
        checks.known_names(unknown, self.outputs, f"The factor {self.by!r}", "experiment_outputs")
        return numbers.reshape(labels.shape)

    def run(self, workers: Workers[tuple[Array, Array]], cases: Array, *options: bool) -> Array:
        """The workers' results for each case, on the last axis."""
        parts = [cases[:, part] for part in batches(cases.shape[1], 1, self.system.batch)]
        results = []
        for part, (result, unsolved) in zip(
            parts, workers.map([(part, *options) for part in parts]), strict=True
        ):
            if len(failed := np.flatnonzero(unsolved >= 0)):
                raise self._unsolved(part[:, failed[0]], unsolved[failed[0]])
            results.append(result)
        return np.concatenate(results, axis=-1)

    def _unsolved(self, case: Array, variable: int) -> InputError:
        theta = dict(zip(self.parameters, case, strict=False))
        point = dict(zip(self.inputs, case[len(theta) :], strict=True))
        return InputError(
            f"{self.system.fault(variable)} "
            + (f"at the point {describe(point)} " if point else "")
            + f"for the parameter values {describe(theta)}. Narrow the candidates or the region, "
            "or give the variables values and bounds near a solution."
        )


class Implicit(Function):
    """Values by Newton's method, and exact derivatives by the implicit function theorem."""

    opaque = "the response is the numerical solution of a Pyomo model's equations"

    def __init__(self, simulation: Simulation, scope: Scope, executor: Executor | None) -> None:
        super().__init__(scope)
        self._simulation = simulation
        self.smooth = simulation.system.smooth
        self.cheap = simulation.system.work <= _LITTLE_WORK
        self._workers = Workers(simulation.system.outputs, executor)
        self._recalled = {False: Recall(), True: Recall()}  # without and with derivatives
        with np.errstate(all="ignore"):
            self.noise = self._measured_noise()
        self.rank_tolerance = max(Function.rank_tolerance, 100 * self.noise)

    def values(self, theta: Array, points: Points) -> Array:
        return self._run(False, theta, points)[..., 0]

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        result = self._run(True, theta, points)
        return result[..., 0], result[..., 1:]

    def _run(self, slopes: bool, theta: Array, points: Points) -> Array:
        """The outputs (m, n, r, 1), or with `slopes` followed by their derivatives."""
        simulation, count = self._simulation, len(theta)
        width, depth = len(simulation.outputs), 1 + slopes * theta.shape[1]
        if not count * points.size:
            return np.empty((count, points.size, 1 if simulation.by else width, depth))
        settings, place = simulation.settings(points)
        cases = _cases(theta, settings)

        def solve(some: Array) -> Array:
            return simulation.run(self._workers, some, slopes).reshape(width * depth, -1)

        # A search returns to the same points at the nominal value, and seldom at any other.
        result = self._recalled[slopes].columns(solve, cases) if count == 1 else solve(cases)
        result = result.reshape(width, depth, count, settings.size).transpose(2, 3, 0, 1)
        if simulation.by is None:
            return result
        chosen = simulation.chosen(points.columns[simulation.by])
        return result[np.arange(count)[:, None], np.arange(points.size)[place], chosen][:, :, None]

    def _measured_noise(self) -> float:
        """The relative rounding error of a typical output, which grows with the system's condition.

        It is what the derivatives do not explain of the change from a tiny step.
        """
        nominal, scope = self.scope.samples[0], self.scope
        reach = _NUDGE * self.sizes * slant(len(nominal))
        theta = nominal + np.outer(
            range(4), np.where(nominal + 4 * reach > scope.high, -reach, reach)
        )
        values, slopes = self.jacobian(theta, scope.points)
        explained = np.einsum("nrp,mp->mnr", slopes[0], theta - nominal)
        errors = abs(values - values[0] - explained).max(0) / abs(values[0]).max(0)
        errors = np.fmax.reduce(errors, axis=0)
        errors = errors[(errors > 0) & (errors < _MOST_NOISE)]
        return max(Function.noise, 4 * float(np.median(errors)) if len(errors) else 0.0)


def _cases(theta: Array, settings: Points) -> Array:
    """A column for each parameter value and point: the parameters, then the inputs."""
    columns = settings.spread_over(len(theta))
    return np.array([*theta.T.repeat(settings.size, 1), *(v.ravel() for v in columns.values())])


def _numbers(name: str, column: Array) -> Array:
    try:
        return column.astype(float, copy=False)
    except (TypeError, ValueError):
        culprit = tables.first_text(column.ravel())
        raise InputError(f"The input {name!r} must hold numbers, but {culprit}") from None
