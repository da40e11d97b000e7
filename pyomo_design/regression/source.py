"""A user's function, and the choice of how to evaluate it: as a trace, or as a black box."""

import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np

from .. import tables
from ..arrays import Array
from ..errors import DesignError, InputError
from ..expressions.graph import UntraceableError
from ..points import Points
from .black_box import BlackBox, Caller, Calling
from .function import Function, Scope, describe, outputs
from .traced import Trace, Traced


class Source(Protocol):
    """Something that becomes a Function once it is known where it will be used."""

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors that it needs."""

    def bind(self, scope: Scope, executor: Executor | None) -> Function: ...


def argument_names(function: Any, what: str, known: Sequence[str] = ()) -> list[str]:
    """The arguments to pass: those without a default, and those in `known`."""
    if not callable(function):
        raise InputError(f"{what} must be a function, not a {type(function).__name__}.")
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError) as error:
        raise InputError(f"The arguments of {what} have no names. Wrap it in a lambda.") from error
    names = []
    for argument in arguments:
        if argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL):
            raise InputError(f"{what} must take its arguments by name. Wrap it in a lambda.")
        if argument.kind is argument.VAR_KEYWORD:
            names += [name for name in known if name not in names]
        elif argument.default is argument.empty or argument.name in known:
            names.append(argument.name)
    return names


class Formula:
    """A Python function of `arguments`: those among `parameters`, and factors."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[str],
        parameters: Sequence[str],
        what: str,
    ) -> None:
        self.factors = tuple(name for name in arguments if name not in parameters)
        self.uses_parameters = len(self.factors) < len(arguments)
        self._function = lambda **values: function(**{name: values[name] for name in arguments})
        self._parameters = tuple(parameters)
        self._what = what
        self._trace: Trace | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_trace": None}

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        """The trace if it agrees with the function itself on a probe, else a black box."""
        theta = scope.samples[:4]
        # Unsorted and with a repeat, so that a function that needs sorted points shows it.
        order = scope.points.scattered(4)
        points = scope.points.take(np.concatenate([order[1::2], order[::2], order[:1]]))
        truth, caller = self._one_by_one(theta, points)
        traced = self._traced(scope, theta, points, truth)
        if isinstance(traced, Traced):
            return traced
        for calling in (Calling.EVERYTHING, Calling.ALL_POINTS):
            faster = Caller(self._function, self._parameters, calling, caller.width)
            if _agrees(lambda call=faster: call(theta, points)[0], truth):
                caller = faster
                break
        return BlackBox(caller, scope, f"{self._what} could not be traced: {traced}", executor)

    def _traced(self, scope: Scope, theta: Array, points: Points, truth: Array) -> Traced | str:
        """The checked trace, or the reason why there is none."""

        def holds(trace: Trace) -> bool:
            return _agrees(lambda: Traced(trace, scope).values(theta, points), truth)

        # A kept trace goes stale when a variable that the function reads has changed.
        if self._trace is None or not holds(self._trace):
            try:
                self._trace = Trace(self._function, self._parameters, self.factors)
            except Exception as error:
                cause = error.__cause__ if isinstance(error.__cause__, UntraceableError) else error
                return f"it uses {cause}" if isinstance(cause, UntraceableError) else repr(error)
            if not holds(self._trace):
                return "its trace gives other values than the function itself"
        return Traced(self._trace, scope)

    def _one_by_one(self, theta: Array, points: Points) -> tuple[Array, Caller]:
        """The values from one call for each pair, which is what any faster way must match."""
        named = dict(zip(self._parameters, theta[0], strict=True))
        problems: list[Exception] = []
        for calling in (Calling.SCALARS, Calling.ONE_POINT):
            for position in range(points.size):
                part = position if calling is Calling.SCALARS else [position]
                point = {name: column[part] for name, column in points.columns.items()}
                try:
                    width = _width(self._function(**point | named), self._what)
                except DesignError:
                    raise
                except Exception as error:
                    problems.append(error)
                    continue
                caller = Caller(self._function, self._parameters, calling, width)
                return caller(theta, points)[0], caller
        first = {name: column[0] for name, column in points.columns.items()}
        message = f"{self._what} fails at {describe(first | named)}: {problems[0]!r}."
        for name, column in points.columns.items():
            if column.dtype == object:
                message += f" If {name!r} is meant as a number: it {tables.first_text(column)}"
        raise InputError(message) from problems[0]


def _width(result: Any, what: str) -> int:
    """The number of responses in the result of a call at one point."""
    parts = [np.asarray(part) for part in outputs(result)]
    vector = len(parts) == 1 or all(part.size == 1 for part in parts)
    if not parts or not vector or any(part.dtype.kind not in "iufb" for part in parts):
        raise InputError(
            f"{what} must return a real number for each point, or a tuple of them for several "
            f"responses, but returned {result!r}."
        )
    return sum(part.size for part in parts)


def _agrees(compute: Callable[[], Array], truth: Array) -> bool:
    try:
        values = compute()
    except Exception:
        return False
    defined = np.isfinite(truth)
    size = np.where(defined, abs(truth), 0).max((1, 2), keepdims=True)
    close = abs(values - truth) <= 1e-9 * abs(truth) + 1e-13 * size
    return values.shape == truth.shape and bool(
        np.where(defined, close, ~np.isfinite(values)).all()
    )
