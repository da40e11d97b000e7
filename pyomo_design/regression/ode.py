"""A response that an initial-value problem defines, integrated with its sensitivities."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.integrate import solve_ivp

from .. import checks
from ..arrays import Array, batches
from ..errors import InputError
from ..points import Points
from .function import Function, Scope, outputs
from .source import argument_names
from .traced import Trace
from .workers import Workers

_METHODS = ("LSODA", "BDF", "Radau", "DOP853", "RK45", "RK23")
_BATCH = 512  # Systems in a batch share their steps, so the size must not depend on the executor.


class _Term:
    """A function of states, parameters and factors on flat arrays, traced where it can be."""

    def __init__(
        self, functions: Sequence[Callable[..., Any]], variables: Sequence[str], what: str
    ) -> None:
        names = [argument_names(function, what, variables) for function in functions]
        self.arguments = list(dict.fromkeys(name for group in names for name in group))
        self._variables = list(variables)
        self._function = lambda **values: [
            part
            for function, group in zip(functions, names, strict=True)
            for part in _parts(function(**{name: values[name] for name in group}), variables)
        ]
        self._trace: Trace | None = None
        self._by_row = False

    def prepare(self, inputs: Mapping[str, Array]) -> int:
        """Choose the fastest evaluation that gives the right values at `inputs`; give the width."""
        self._trace, self._by_row = None, True
        truth = self.values(inputs)
        others = [name for name in self.arguments if name not in self._variables]
        for traced in (True, False):
            try:
                self._by_row = False
                self._trace = Trace(self._function, self._variables, others) if traced else None
                if np.allclose(self.values(inputs), truth, rtol=1e-9, atol=0, equal_nan=True):
                    return len(truth)
            except Exception:
                continue
        self._trace, self._by_row = None, True
        return len(truth)

    def values(self, inputs: Mapping[str, Array]) -> Array:
        """The outputs, shape (width, systems)."""
        count = len(inputs[self._variables[-1]])
        if self._by_row:
            rows = ({name: column[row] for name, column in inputs.items()} for row in range(count))
            return np.array([self._function(**row) for row in rows], dtype=float).T
        return _stack(
            self._trace.values(inputs) if self._trace else self._function(**inputs), count
        )

    def jacobian(self, inputs: Mapping[str, Array], sizes: Array) -> tuple[Array, Array]:
        """The outputs, and their derivatives in the variables: (width, variables, systems)."""
        if self._trace:
            width, count = self._trace.width, len(inputs[self._variables[-1]])
            stacked = _stack(self._trace.jacobian(inputs), count)
            return stacked[:width], stacked[width:].reshape(width, -1, count)
        centre, slopes = self.values(inputs), []
        for name, size in zip(self._variables, sizes, strict=True):
            step = 1e-5 * np.maximum(abs(inputs[name]), size)
            near, far = (self.values({**inputs, name: inputs[name] + k * step}) for k in (1, 2))
            slopes.append((4 * near - far - 3 * centre) / (2 * step))
        return centre, np.stack(slopes, axis=1)


class Equations:
    """The arguments of `Regression.from_ode`, checked."""

    def __init__(
        self,
        rates: Callable[..., Any],
        initial: Mapping[str, Any],
        observe: Any,
        parameters: Sequence[str],
        *,
        time: str,
        method: str,
        tolerance: float,
    ) -> None:
        if not isinstance(initial, Mapping) or not initial:
            raise InputError("initial must be a dict with the value of each state at time 0.")
        checks.known_names([method], _METHODS, "method", "integrators")
        self.states, self.parameters, self.time = list(initial), list(parameters), time
        if shared := set(self.states) & {time, *parameters}:
            raise InputError(
                f"{checks.listed(shared)} names a state and something else. Rename it."
            )
        self.method, self.tolerance = method, checks.positive(tolerance, "tolerance")
        variables = self.states + self.parameters
        starts = [_starting(name, value) for name, value in initial.items()]
        self.rates = _Term([rates], variables, "rates")
        self.initial = _Term(starts, self.parameters, "an initial value")
        self.observe = _Term(self._observers(observe), variables, "observe")
        used = [*self.rates.arguments, *self.initial.arguments, *self.observe.arguments]
        checks.known_names(parameters, list(dict.fromkeys(used)), "nominal", "arguments")
        if early := set(self.initial.arguments) & {time, *self.states}:
            raise InputError(f"An initial value cannot depend on {checks.listed(early)}.")
        self.factors = tuple(dict.fromkeys([time, *(n for n in used if n not in variables)]))

    def _observers(self, observe: Any) -> list[Callable[..., Any]]:
        wanted = self.states if observe is None else outputs(observe)
        checks.known_names((o for o in wanted if not callable(o)), self.states, "observe", "states")
        return [o if callable(o) else lambda _name=o, **values: values[_name] for o in wanted]

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        return _Integrated(self, scope, executor)


class _Integrator:
    """Integrates many systems as one, whose Jacobian is block diagonal."""

    def __init__(self, equations: Equations, scope: Scope, sizes: Array) -> None:
        self._equations = equations
        theta, points = scope.samples[:3], scope.points.take(scope.points.scattered(4))
        pairs = _flat(equations, theta, points)
        equations.initial.prepare(pairs)
        start = equations.initial.values(pairs)
        size = abs(start).max() or 1.0
        probe = pairs | dict(zip(equations.states, start + 0.3 * size, strict=True))
        if (width := equations.rates.prepare(probe)) != len(start):
            raise InputError(
                f"rates returns {width} values for the {len(start)} states "
                f"{checks.listed(equations.states)}. Return one for each, in that order."
            )
        self.width = equations.observe.prepare(probe)
        # The absolute tolerance follows each state's size, which only a first solution can tell.
        self._sizes = np.concatenate([np.full(len(start), 1e-9 * size), sizes])
        reached = np.nanmax(
            abs(self._states(pairs, theta.shape[0], slopes=False)), (1, 2), initial=0
        )
        reached = np.maximum(reached, abs(start).max(1))
        self._sizes[: len(start)] = np.where(reached > 0, reached, size)

    def __call__(self, theta: Array, points: Points, slopes: bool) -> Array:
        """The outputs (m, n, r, 1), or with `slopes` followed by their derivatives."""
        equations = self._equations
        pairs = _flat(equations, theta, points)
        states = self._states(pairs, len(theta), slopes=slopes)
        inputs = pairs | dict(zip(equations.states, states[:, 0], strict=True))
        if slopes:
            result = self._with_slopes(equations.observe, inputs, states)
        else:
            result = equations.observe.values(inputs)[:, None]
        return result.transpose(2, 0, 1).reshape(len(theta), points.size, self.width, -1)

    def _with_slopes(self, term: _Term, inputs: dict[str, Array], states: Array) -> Array:
        """The term, then its total derivative in each parameter: (width, 1 + p, systems)."""
        values, partials = term.jacobian(inputs, self._sizes)
        total = np.einsum("abs,bps->aps", partials[:, : len(states)], states[:, 1:])
        return np.concatenate([values[:, None], total + partials[:, len(states) :]], axis=1)

    def _states(self, pairs: dict[str, Array], count: int, *, slopes: bool) -> Array:
        """The states and their sensitivities at each pair: (states, 1 or 1 + p, pairs)."""
        equations = self._equations
        if pairs[equations.time].dtype.kind != "f" or pairs[equations.time].min() < 0:
            raise InputError(
                f"{equations.time!r} must hold numbers from 0 on: the ODE starts at 0."
            )
        times, moment = np.unique(pairs[equations.time], return_inverse=True)
        system = np.arange(count).repeat(len(moment) // count)
        for name in equations.factors[1:]:
            codes, levels = pd.factorize(pairs[name])
            system = pd.factorize(system * len(levels) + codes)[0]
        first = np.unique(system, return_index=True)[1]
        result = np.empty(
            (len(equations.states), 1 + slopes * len(equations.parameters), len(moment))
        )
        for part in batches(len(first), 1, _BATCH):
            inside = (system >= part.start) & (system < part.stop)
            needed, place = np.unique(moment[inside], return_inverse=True)
            inputs = {name: column[first[part]] for name, column in pairs.items()}
            paths = self._integrate(inputs, times[needed], slopes=slopes)
            result[:, :, inside] = paths[system[inside] - part.start, :, :, place].transpose(
                2, 1, 0
            )
        return result

    def _integrate(self, inputs: dict[str, Array], times: Array, *, slopes: bool) -> Array:
        """The paths (systems, 1 or 1 + p, states, times). A system that fails is NaN."""
        equations, size = self._equations, len(self._equations.states)
        if slopes:
            values, partials = equations.initial.jacobian(inputs, self._sizes[size:])
            start = np.concatenate([values[:, None], partials], axis=1).T
        else:
            start = equations.initial.values(inputs)[:, None].T
        if times[-1] == 0:
            return start[..., None]

        def rates(time: float, flat: Array) -> Array:
            states = flat.reshape(start.shape).T
            now = inputs | dict(zip(equations.states, states[:, 0], strict=True))
            now[equations.time] = np.full(len(start), time)
            change = (
                self._with_slopes(equations.rates, now, states)
                if slopes
                else equations.rates.values(now)
            ).T.ravel()
            if not np.isfinite(change.sum()):
                raise FloatingPointError
            return change

        units = np.outer(np.append(1, 1 / self._sizes[size:])[: start.shape[1]], self._sizes[:size])
        options: dict[str, Any] = {"method": equations.method, "rtol": equations.tolerance}
        options["atol"] = np.broadcast_to(1e-2 * equations.tolerance * units, start.shape).ravel()
        # Newton's iteration may ignore how the sensitivities depend on the states.
        if equations.method == "LSODA":
            options |= {"lband": size - 1, "uband": size - 1}
        elif equations.method in ("BDF", "Radau"):
            block = np.ones((start.shape[1] * size,) * 2)
            options["jac_sparsity"] = sparse.kron(sparse.eye_array(len(start)), block)
        try:
            solution = solve_ivp(rates, (0, times[-1]), start.ravel(), t_eval=times, **options)
            if solution.success:
                return np.reshape(solution.y, (*start.shape, -1))
        except (ArithmeticError, ValueError):
            pass
        if len(start) == 1:
            return np.full((*start.shape, len(times)), np.nan)
        halves = ({k: np.array_split(v, 2)[half] for k, v in inputs.items()} for half in (0, 1))
        return np.concatenate([self._integrate(half, times, slopes=slopes) for half in halves])


class _Integrated(Function):
    opaque = "the response is the numerical solution of an ODE"

    def __init__(self, equations: Equations, scope: Scope, executor: Executor | None) -> None:
        super().__init__(scope)
        self.noise = equations.tolerance
        self.rank_tolerance = 100 * equations.tolerance
        self._workers = Workers(_Integrator(equations, scope, self.sizes), executor)

    def values(self, theta: Array, points: Points) -> Array:
        return self._run(theta, points, slopes=False)[..., 0]

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        result = self._run(theta, points, slopes=True)
        return result[..., 0], result[..., 1:]

    def _run(self, theta: Array, points: Points, *, slopes: bool) -> Array:
        columns = points.spread_over(len(theta))
        tasks = [
            (theta[part], Points({k: v[part] for k, v in columns.items()}, points.size), slopes)
            for part in batches(len(theta), 1, _BATCH)
        ]
        return np.concatenate(list(self._workers.map(tasks)))


def _flat(equations: Equations, theta: Array, points: Points) -> dict[str, Array]:
    """Parameters and factors by name, with an entry for each pair of a value and a point."""
    columns = points.spread_over(len(theta))
    flat = {name: columns[name].ravel() for name in equations.factors}
    return flat | dict(zip(equations.parameters, theta.T.repeat(points.size, 1), strict=True))


def _starting(name: str, value: Any) -> Callable[..., Any]:
    if callable(value):
        return value  # type: ignore[no-any-return]
    number = checks.finite(value, f"The initial value of {name!r}")
    return lambda: number


def _parts(result: Any, states: Sequence[str]) -> list[Any]:
    if isinstance(result, Mapping):
        return [result[name] for name in states if name in result]
    return outputs(result)


def _stack(parts: Sequence[Any], count: int) -> Array:
    stacked = np.empty((len(parts), count))
    for row, part in zip(stacked, parts, strict=True):
        row[:] = part
    return stacked
