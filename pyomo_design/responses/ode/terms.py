"""The user's functions in an initial-value problem, evaluated on arrays of systems."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import DesignError, InputError
from ..definition import argument_names
from ..function import describe, outputs
from ..traced import Trace


class Clause:
    """Functions of `variables` (states and parameters) and of factors, with their outputs joined.

    A name in place of a function stands for that variable, and a number for itself. With `keys`, a
    function may return a dict that has them.
    """

    def __init__(
        self,
        functions: Sequence[Callable[..., Any] | str | float],
        variables: Sequence[str],
        known: Sequence[str],
        what: str,
        keys: Sequence[str] | None = None,
    ) -> None:
        self._functions = [_with_arguments(function, what, known) for function in functions]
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
            elif isinstance(result, np.ndarray) and result.ndim > _rank(values):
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
        first = one_row(probe, 0)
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

    def values(self, inputs: Mapping[str, Any], out: Array | None = None) -> Array:
        """The outputs, shape (width, systems), in `out` if it is given."""
        if out is None:
            out = np.empty((self.width, len(inputs[self._clause.variables[-1]])))
        if self._trace is not None:
            return _stack(self._trace.values(inputs), out)
        if not self.by_row:
            own = {name: np.copy(inputs[name])[()] for name in self._clause.arguments}
            with suppress(Exception):  # A branch that the probe missed may need single numbers.
                return _stack(self._clause(**own), out)
        names = self._clause.arguments
        columns = [x if isinstance(x, np.ndarray) else repeat(x) for x in map(inputs.get, names)]
        for entries, *row in zip(out.T, *columns, strict=False):
            try:
                entries[:] = self._clause(**dict(zip(names, row, strict=True)))
            except (ArithmeticError, ValueError):  # how the math module says "undefined"
                entries[:] = np.nan
        return out

    def jacobian(self, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The outputs, and their derivatives in the variables: (width, variables, systems)."""
        assert self._trace is not None
        count = len(inputs[self._clause.variables[-1]])
        parts = self._trace.jacobian(inputs)
        stacked = _stack(parts, np.empty((len(parts), count)))
        return stacked[: self.width], stacked[self.width :].reshape(self.width, -1, count)

    def with_derivatives(self, inputs: Mapping[str, Any], slopes: bool) -> Array:
        """The outputs, followed if `slopes` by their derivatives: (width, 1 or 1 + p, systems)."""
        if not slopes:
            return self.values(inputs)[:, None]
        values, partials = self.jacobian(inputs)
        return np.concatenate([values[:, None], partials], axis=1)


def with_slopes(term: Term, inputs: dict[str, Any], states: Array) -> Array:
    """The term, then its total derivative in each parameter: (width, 1 + p, systems).

    `states` (states, 1 + p, systems) are followed by their sensitivities in the same way.
    """
    values, partials = term.jacobian(inputs)
    size = len(states)
    total: Array = np.einsum("abs,bps->aps", partials[:, :size], states)
    if not np.isfinite(total.sum()):  # The slope of √y is infinite while y rests at 0.
        finite = np.where(np.isfinite(partials[:, :size]), partials[:, :size], 0.0)
        total = np.einsum("abs,bps->aps", finite, states)
    total[:, 0] = values
    total[:, 1:] += partials[:, size:]
    return total


def _with_arguments(
    function: Callable[..., Any] | str | float, what: str, known: Sequence[str]
) -> tuple[Callable[..., Any], list[str]]:
    if isinstance(function, str):
        return _only, [function]
    if isinstance(function, float):
        return partial(_constant, function), []
    return function, argument_names(function, what, known)


def _only(**values: Any) -> Any:
    return next(iter(values.values()))


def _constant(number: float) -> float:
    return number


def _rank(values: Mapping[str, Any]) -> int:
    return max((v.ndim for v in values.values() if isinstance(v, np.ndarray)), default=0)


def one_row(inputs: Mapping[str, Any], row: int) -> dict[str, Any]:
    return {name: v[row] if isinstance(v, np.ndarray) else v for name, v in inputs.items()}


def _stack(parts: Sequence[Any], out: Array) -> Array:
    for row, part in enumerate(parts):
        out[row] = part
    return out
