"""A user's function, and the choice of how to evaluate it: as a trace, or as a black box."""

import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .. import tables
from ..arrays import Array
from ..errors import DesignError, InputError
from ..expressions.graph import ScalarUseError, UntraceableError
from ..points import Points
from ..threads import own_threads
from .batching import Caller, Calling, attempt, in_order, one_point
from .black_box import BlackBox
from .function import Function, Scope, describe, outputs, rounding_only
from .pointwise import USE_A_FORMULA, check_pointwise, short_steps, varied
from .traced import Trace, Traced

_ROUNDING = 1e-9


class Definition(Protocol):
    """Something that becomes a Function once it is known where it will be used."""

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors that it needs."""

    def bind(self, scope: Scope, executor: Executor | None) -> Function: ...


@runtime_checkable
class Restricted(Protocol):
    """A definition that rules out some points as runs."""

    def possible(self, nominal: Array, points: Points) -> Array:
        """Which of the points are possible runs at this parameter value."""

    def margins(self, nominal: Array, points: Points) -> Array:
        """How far the points are within each of its limits, (n, k). A broken one is negative."""


def argument_names(function: Any, what: str, known: Sequence[str] = ()) -> list[str]:
    """The arguments to pass: those without a default, and those in `known`."""
    if not callable(function):
        raise InputError(f"{what} must be a function, not a {type(function).__name__}.")
    try:
        arguments = inspect.signature(_plain(function)).parameters.values()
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


class UserFunction:
    """A Python function of `arguments`: those among `parameters`, and factors.

    It is checked at the parameter values `probe`, by default at some of those in use.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[str],
        parameters: Sequence[str],
        what: str,
        probe: Array | None = None,
    ) -> None:
        self._probe = probe
        self.factors = tuple(name for name in arguments if name not in parameters)
        self.uses_parameters = len(self.factors) < len(arguments)
        self._function = _Selecting(_plain(function), tuple(arguments))
        self._parameters = tuple(parameters)
        self._what = what

    @own_threads()
    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        """The trace if it agrees with the function itself on a probe, else a black box.

        No trace is kept, since it would go stale when a variable that the function reads changes.
        """
        theta = _probe(scope) if self._probe is None else self._probe
        # Unsorted and with a repeat, so that a function that needs sorted points shows it.
        order = varied(scope.points, 4)
        points = scope.points.take(np.concatenate([order[1::2], order[::2], order[:1]]))
        truth, single = self._one_by_one(theta, points)
        self._check_repeatable(single, theta[:1], points, truth[:1])
        row = [-1] if np.isfinite(truth[-1]).any() else [0]
        check = partial(check_pointwise, single, theta[row], points, truth[row], self._what, scope)
        try:
            traced = Traced(Trace(self._function, self._parameters, self.factors), scope)
            faithful = _mismatch(traced.values(theta, points), truth) <= _ROUNDING
            reason = "its trace gives other values than the function itself"
        except Exception as error:
            faithful = False
            reason = f"it uses {error}" if isinstance(error, UntraceableError) else repr(error)
        if faithful:
            check(for_scalars=True)
            return traced
        caller, noise = _largest_calls(single, theta, points, truth)
        if caller.calling not in (Calling.EVERYTHING, Calling.ALL_POINTS):
            check(for_scalars=single.calling is Calling.SCALARS and self._takes_scalars(theta[0]))
        opaque = f"{self._what} could not be traced: {reason}"
        return BlackBox(caller, scope, opaque, executor, noise)

    def _takes_scalars(self, theta: Array) -> bool:
        """Whether the first thing that stops a trace is a factor's use as a single number."""
        named = dict(zip(self._parameters, theta, strict=True))
        try:
            Trace(partial(self._function, **named), (), self.factors)
        except Exception as error:
            return isinstance(error, ScalarUseError)
        return True

    def _check_repeatable(self, single: Caller, theta: Array, points: Points, truth: Array) -> None:
        again = attempt(single, theta, points)
        if again is None:
            return
        counts = ~rounding_only(abs(truth).max((0, 1), where=np.isfinite(truth), initial=0))
        if 1e-6 < _mismatch(again[..., counts], truth[..., counts], floor=1) < np.inf:
            raise InputError(
                f"{self._what} gives other values when it is called again with the same arguments. "
                "Return the expected value, without noise; in a simulation, fix the seed."
            )

    def _one_by_one(self, theta: Array, points: Points) -> tuple[Array, Caller]:
        """The values from one call for each pair, which is what any faster way must match."""
        named = dict(zip(self._parameters, theta[0], strict=True))
        problems: list[Exception] = []
        for calling in (Calling.SCALARS, Calling.ONE_POINT):
            for position in range(points.size):
                try:
                    result = self._function(**one_point(points, position, calling) | named)
                    width = _width(result, self._what)
                except DesignError:
                    raise
                except Exception as error:
                    problems.append(error)
                    continue
                caller = Caller(self._function, self._parameters, calling, width)
                return replace(caller, undefined=(Exception,))(theta, points)[0], caller
        first = {name: column[0] for name, column in points.columns.items()}
        message = f"{self._what} fails at {describe(first | named)}: {problems[0]!r}."
        for name, column in points.columns.items():
            if column.dtype == object:
                message += f" If {name!r} is meant as a number: it {tables.first_text(column)}"
        if any(column.dtype == object for column in points.columns.values()):
            message += f" {USE_A_FORMULA}"
        raise InputError(message) from problems[0]


@dataclass(frozen=True)
class _Selecting:
    """Calls `function` with those of the given values that are among its `arguments`."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]

    def __call__(self, /, **values: Any) -> Any:
        return self.function(**{name: values[name] for name in self.arguments})


def _probe(scope: Scope) -> Array:
    """Some values in use. The last is moved a little, since a nominal 0 hides a term."""
    last = scope.samples[:4][-1:]
    return np.concatenate([scope.samples[:3], last + short_steps(last, scope)])


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    """np.vectorize only hides the arguments' names, and a loop that workers could share."""
    return function.pyfunc if isinstance(function, np.vectorize) else function


def _width(result: Any, what: str) -> int:
    """The number of responses in the result of a call at one point."""
    parts = [np.asarray(part) for part in outputs(result)]
    vector = len(parts) == 1 or all(part.size == 1 for part in parts)
    numeric = all(part.size and part.dtype.kind in "iufb" for part in parts)
    if not (parts and vector and numeric):
        raise InputError(
            f"{what} must return a real number for each point, or a tuple of them for several "
            f"responses, but returned {result!r}."
        )
    return sum(part.size for part in parts)


def _largest_calls(
    single: Caller, theta: Array, points: Points, truth: Array
) -> tuple[Caller, float]:
    """The caller that reproduces `truth` in the fewest calls, and how far its values wander."""
    layouts = (False, True)[: single.width]
    for calling in (Calling.EVERYTHING, Calling.ALL_POINTS):
        for columns in layouts:
            caller = single.larger(calling, columns=columns)
            if _mismatch(attempt(caller, theta, points), truth) <= _ROUNDING:
                return replace(caller, fallback=single), 0.0
    if single.calling is Calling.ONE_POINT:
        # An integrator that stops at the point itself differs by its tolerance, or fails at 0.
        last = in_order(points)[0].take(slice(-1, None))
        for columns in layouts:
            caller = single.larger(Calling.SORTED, columns=columns, last=last)
            together = attempt(caller, theta, points)
            apart = attempt(caller, theta[:1], points.take(slice(2)))
            if together is None or apart is None:
                continue
            known = np.where(np.isnan(truth), together, truth)
            wander = _mismatch(apart, together[:1, :2], floor=1)
            if _mismatch(together, known, floor=1) <= 1e-2 and wander <= 1e-6:
                return replace(caller, fallback=single), 4 * wander
    return single, 0.0


def _mismatch(values: Array | None, truth: Array, floor: float = 1e-4) -> float:
    """The largest difference, relative to the value plus `floor` times the largest value."""
    defined = np.isfinite(truth)
    if values is None or values.shape != truth.shape or (np.isfinite(values) != defined).any():
        return np.inf
    size = np.where(defined, abs(truth), 0).max(1, keepdims=True)
    errors = abs(values - truth) / (abs(truth) + floor * size + 1e-300)
    return float(errors.max(where=defined, initial=0))
