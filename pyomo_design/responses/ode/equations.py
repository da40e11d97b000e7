"""An initial-value problem as the user wrote it, and its functions on arrays of systems."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import DesignError, InputError
from ..definition import argument_names
from ..function import describe, outputs
from ..traced import Trace

_METHODS = ("LSODA", "BDF", "Radau", "DOP853", "RK45", "RK23")


class Clause:
    """Functions of `variables` (states and parameters) and of factors, with their outputs joined.

    A name in place of a function stands for that variable. With `keys`, a function may return a
    dict that has them.
    """

    def __init__(
        self,
        functions: Sequence[Callable[..., Any] | str],
        variables: Sequence[str],
        known: Sequence[str],
        what: str,
        keys: Sequence[str] | None = None,
    ) -> None:
        self._functions = [
            (_only, [f]) if isinstance(f, str) else (f, argument_names(f, what, known))
            for f in functions
        ]
        self.arguments = list(dict.fromkeys(n for _, names in self._functions for n in names))
        self.variables, self.what, self._keys = list(variables), what, keys

    def __call__(self, **values: Any) -> list[Any]:
        parts = []
        for function, names in self._functions:
            result = function(**{name: values[name] for name in names})
            if isinstance(result, Mapping):
                if self._keys is None or set(result) != set(self._keys):
                    wanted = f"the keys {checks.listed(self._keys)}" if self._keys else "a list"
                    raise InputError(
                        f"{self.what} returns the keys {checks.listed(result)}. Return {wanted}."
                    )
                result = [result[key] for key in self._keys]
            elif isinstance(result, np.ndarray) and result.ndim > max(map(_rank, values.values())):
                result = list(result)
            parts += outputs(result)
        return parts


class Term:
    """A clause, evaluated in the fastest way that gives the right values at `probe`.

    An input is an array with an entry for each system, or one number for all.
    """

    def __init__(self, clause: Clause, probe: Mapping[str, Any]) -> None:
        self._clause = clause
        self._trace: Trace | None = None
        first = _row(probe, 0)
        try:
            self.width = len([float(part) for part in clause(**first)])
        except DesignError:
            raise
        except Exception as error:
            raise InputError(f"{clause.what} fails at {describe(first)}: {error!r}.") from error
        self.by_row = True
        truth = self.values(probe)
        others = [name for name in clause.arguments if name not in clause.variables]
        self.by_row = False
        for traced in (True, False):
            with suppress(Exception):
                self._trace = Trace(clause, clause.variables, others) if traced else None
                if np.allclose(self.values(probe), truth, rtol=1e-9, atol=0, equal_nan=True):
                    return
        self._trace, self.by_row = None, True

    @property
    def smooth(self) -> bool:
        """Whether it has exact derivatives, and no step that moves with a state or a parameter."""
        return self._trace is not None and not self._trace.jacobian.uses("jump")

    def holding(self, inputs: Mapping[str, Any]) -> "Term":
        """The same term, made faster for calls in which these inputs never change."""
        term = copy.copy(self)
        if self._trace is not None:
            term._trace = copy.copy(self._trace)
            term._trace.values = self._trace.values.holding(inputs)
            term._trace.jacobian = self._trace.jacobian.holding(inputs)
        return term

    def values(self, inputs: Mapping[str, Any]) -> Array:
        """The outputs, shape (width, systems)."""
        count = len(inputs[self._clause.variables[-1]])
        if self._trace is not None:
            return _stack(self._trace.values(inputs), count)
        if not self.by_row:
            own = {name: np.copy(inputs[name])[()] for name in self._clause.arguments}
            with suppress(Exception):  # A branch that the probe missed may need single numbers.
                return _stack(self._clause(**own), count)
        values = np.full((count, self.width), np.nan)
        for row in range(count):
            try:
                values[row] = self._clause(**_row(inputs, row))
            except (ArithmeticError, ValueError):  # how the math module says "undefined"
                continue
        return values.T

    def jacobian(self, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The outputs, and their derivatives in the variables: (width, variables, systems)."""
        assert self._trace is not None
        count = len(inputs[self._clause.variables[-1]])
        stacked = _stack(self._trace.jacobian(inputs), count)
        return stacked[: self.width], stacked[self.width :].reshape(self.width, -1, count)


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
        doses: Any = None,
    ) -> None:
        if not isinstance(initial, Mapping) or not initial:
            raise InputError("initial must be a dict with the value of each state at time 0.")
        checks.known_names([method], _METHODS, "method", "integrators")
        self.states, self.parameters, self.time = list(initial), list(parameters), time
        if shared := set(self.states) & {time, *parameters} | {time} & set(parameters):
            raise InputError(
                f"{checks.listed(shared)} names two of a state, a parameter and the time. "
                "Rename one."
            )
        self.method, self.tolerance = method, checks.positive(tolerance, "tolerance")
        if not 1e-13 <= self.tolerance <= 1e-4:
            raise InputError(f"tolerance must lie between 1e-13 and 1e-4, but is {tolerance:g}.")
        if not callable(rates):
            raise InputError(f"rates must be a function, not a {type(rates).__name__}.")
        variables = self.states + self.parameters
        starts = [_starting(name, value) for name, value in initial.items()]
        self.rates = Clause([rates], variables, [*variables, time], "rates", self.states)
        self.initial = Clause(starts, parameters, parameters, "An initial value")
        self.observe = Clause(self._observers(observe), variables, [*variables, time], "observe")
        used = [*self.rates.arguments, *self.initial.arguments, *self.observe.arguments]
        checks.known_names(parameters, list(dict.fromkeys(used)), "nominal", "arguments")
        if early := set(self.initial.arguments) & {time, *self.states}:
            raise InputError(
                f"An initial value cannot depend on {checks.listed(early)}. "
                "Write it in parameters and other factors."
            )
        self.factors = tuple(dict.fromkeys([time, *(n for n in used if n not in variables)]))

    def _observers(self, observe: Any) -> list[Any]:
        wanted = self.states if observe is None else outputs(observe)
        if not wanted:
            raise InputError("observe is empty. Name a state, or leave it out to observe all.")
        checks.known_names((o for o in wanted if not callable(o)), self.states, "observe", "states")
        return wanted


def _only(**values: Any) -> Any:
    return next(iter(values.values()))


def _starting(name: str, value: float | Callable[..., Any]) -> Callable[..., Any]:
    if callable(value):
        return value
    number = checks.finite(value, f"The initial value of {name!r}, unless a function,")
    return lambda: number


def _rank(value: Any) -> int:
    return value.ndim if isinstance(value, np.ndarray) else 0


def _row(inputs: Mapping[str, Any], row: int) -> dict[str, Any]:
    return {name: v[row] if isinstance(v, np.ndarray) else v for name, v in inputs.items()}


def _stack(parts: Sequence[Any], count: int) -> Array:
    stacked = np.empty((len(parts), count))
    for row, part in enumerate(parts):
        stacked[row] = part
    return stacked
