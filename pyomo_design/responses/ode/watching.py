"""A stand-in for the time that notes how each condition on it comes out.

Unlike a trace it carries numbers, so it also follows `if`, `%`, `int` and `bisect`.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_KINKS = (np.minimum, np.maximum, np.fmin, np.fmax)
_SIGNS = (np.sign, np.heaviside, np.absolute, np.fabs)
_ROUNDINGS = (np.floor, np.ceil, np.rint, np.trunc)
_DIVISIONS = (np.remainder, np.floor_divide, np.fmod, np.divmod)
_SUMS = (np.add, np.subtract, np.negative, np.positive)
_POWERS = (np.power, np.float_power, np.square)
_SIGMOIDS = ("exp", "tanh", "arctan", "expit", "erf", "erfc", "ndtr")  # by name: some are SciPy's
_LOOKUPS = {np.interp: (0, 1), np.digitize: (0, 1), np.searchsorted: (1, 0)}
"""The positions of the argument that is looked up, and of the list in which it is."""


class Notes:
    """What one call did with the time.

    Each outcome is a whole number that, while those before it hold, moves in one direction only. So
    two times with the same outcomes have no switch between them, unless the call is `curved`.
    """

    def __init__(self) -> None:
        self.outcomes: list[Any] = []
        self.operands: list[Any] = []
        """The numbers that decided the outcomes."""
        self.curved = False
        """Whether it was more than piecewise linear in the time, or could not be followed."""

    def add(self, outcome: Any, operand: Any) -> None:
        self.outcomes.append(outcome)
        self.operands.append(operand)


class Watched(NDArrayOperatorsMixin):
    """A number or an array that depends on the time.

    `turns` tell which monotone stretch of a square or a wave it is on. They are noted only when it
    reaches a condition or a sigmoid, which can make a pulse of a turning point.
    """

    def __init__(self, value: Any, notes: Notes, turns: tuple[Any, ...] = ()) -> None:
        self._value, self._notes, self._turns = value, notes, turns

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return getattr(ufunc, method)(*self._escaped(inputs), **options)
        watched = [x for x in inputs if isinstance(x, Watched)]
        values, notes = [_plain(x) for x in inputs], self._notes
        turns = tuple({id(turn): turn for x in watched for turn in x._turns}.values())
        result = ufunc(*values)  # An operator such as += gets a new object in place of `out`.
        step, sigmoid = _step(ufunc, values), ufunc.__name__ in _SIGMOIDS
        if step is not None or sigmoid:
            for outcome, operand in turns:
                notes.add(outcome, operand)
            turns = ()
        if sigmoid:  # A smoothed switch has its middle where the argument passes 0.
            notes.add(values[0] > 0, 0.0)
        if step is not None:
            notes.add(*step)
            if ufunc is np.divmod:
                return result[0], Watched(result[1], notes)
            kinked = ufunc in (*_KINKS, np.absolute, np.fabs, np.remainder, np.fmod)
            return Watched(result, notes) if kinked else result
        scaled = ufunc is np.multiply or (ufunc is np.divide and inputs[0] is watched[0])
        if not (ufunc in _SUMS or (scaled and len(watched) == 1)):
            notes.curved = True
            turns += _turn(ufunc, values, inputs)
        return Watched(result, notes, turns)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.clip and len(inputs) == 3:
            x, low, high = inputs
            x = x if low is None else np.maximum(x, low)
            return x if high is None else np.minimum(x, high)
        if function is np.where and not isinstance(inputs[0], Watched):
            turns = tuple(turn for x in inputs if isinstance(x, Watched) for turn in x._turns)
            return Watched(np.where(*map(_plain, inputs)), self._notes, turns)
        if function in _LOOKUPS and len(inputs) > 1:
            x, edges = (_plain(inputs[position]) for position in _LOOKUPS[function])
            if options.get("period") is not None:
                x, edges = _plain(inputs[0] % options["period"]), np.mod(edges, options["period"])
            self._notes.add(np.searchsorted(np.sort(edges), x, "right"), x - np.sum(edges))
            result = function(*map(_plain, inputs), **options)
            return Watched(result, self._notes) if function is np.interp else result
        named = dict(zip(options, self._escaped(list(options.values())), strict=True))
        return function(*self._escaped(inputs), **named)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __floor__(self) -> int:
        return int(np.floor(self))

    def __ceil__(self) -> int:
        return int(np.ceil(self))

    def __int__(self) -> int:
        return int(np.trunc(self))

    __trunc__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return int(np.rint(self)) if digits is None else np.rint(self * 10**digits) / 10**digits

    def __float__(self) -> float:
        return float(self._escaped(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._escaped(self), dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._escaped(self), name)

    def _escaped(self, value: Any) -> Any:
        """`value` with plain numbers, for code that cannot be followed."""
        self._notes.curved = True
        if isinstance(value, list | tuple):
            return type(value)(map(self._escaped, value))
        return _plain(value)


def _plain(value: Any) -> Any:
    return value._value if isinstance(value, Watched) else value


def _step(ufunc: Any, values: list[Any]) -> tuple[Any, Any] | None:
    """The outcome and the operand of an operation that has a step or a kink."""
    x = values[0]
    if ufunc in _COMPARISONS[:4]:
        return ufunc(*values), np.subtract(*values)
    if ufunc in _COMPARISONS:  # An equality holds for no length of time.
        return 0, 0.0
    if ufunc in _KINKS:
        return np.less(*values), np.subtract(*values)
    if ufunc in _SIGNS:
        return np.sign(x), x
    if ufunc in _ROUNDINGS:
        return ufunc(x), x
    if ufunc in _DIVISIONS:
        return np.floor_divide(*values), np.divide(*values)
    return None


def _turn(ufunc: Any, values: list[Any], inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    """The monotone stretch of a curved operation, as pairs of an outcome and its operand."""
    x = values[0]
    if ufunc is np.multiply:
        return tuple((value < 0, value) for value in values)
    if ufunc in _POWERS and isinstance(inputs[0], Watched):
        return ((x < 0, x),)
    if ufunc in (np.sin, np.cos):
        return ((np.floor(x / math.pi + 0.5 * (ufunc is np.sin)), x),)
    return ()
