"""Interval arithmetic on arrays, rounded outward.

Every result encloses the exact real result for all arguments in the intervals, on two
assumptions: + − × ÷ follow IEEE 754, and NumPy's elementary functions are within 16 units in the
last place. NumPy promises no bound. Its own accuracy tests (the float64 rows of
`_core/tests/data/umath-validation-set-*.csv`) allow 1 or 2, and do not cover powers.

A NaN bound means "perhaps undefined here", as across a pole, and spreads to all that follows.
[0, 0] and [inf, inf] are exact and are kept so, which lets 1 / (1 + (ed50 / dose)**h) be exactly
0 at dose 0. A result that merely underflows or overflows never looks like one of them.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, Array

_BASIC = 2 * EPSILON
_ELEMENTARY = 18 * EPSILON
_POWER = 400 * EPSILON  # also covers a rounded exponent, as in the derivative y·x**(y − 1)
_TINY = 1e-300
_HUGE = 1e308


class Interval(NamedTuple):
    """Lower and upper bounds, as arrays that broadcast against each other."""

    low: Array
    high: Array

    def take(self, index: Array) -> "Interval":
        """The bounds at these places of the last axis."""
        return Interval(self.low[..., index], self.high[..., index])


def apply(operation: str, *operands: Any) -> Interval:
    """The enclosure of an operation of the graph. An operand may be an exact float or array."""
    with np.errstate(all="ignore"):
        return _OPERATIONS[operation](*map(as_interval, operands))


def as_interval(value: Any) -> Interval:
    if isinstance(value, Interval):
        return value
    exact = np.asarray(value, dtype=float)
    return Interval(exact, exact)


def as_slope(value: Any) -> Interval:
    """A derivative. One that depends on the data alone, such as 1 / x, was rounded to a float."""
    if isinstance(value, Interval):
        return value
    rounded = np.asarray(value, dtype=float)
    return _outward(rounded, rounded, _ELEMENTARY)


def _outward(low: Array, high: Array, error: float) -> Interval:
    less, more = 1 - error, 1 + error
    return Interval(np.minimum(low * less, low * more), np.maximum(high * less, high * more))


def _below(value: Array, exact: Array) -> Array:
    """A bound for a computed value that may have underflowed or overflowed, unless `exact`."""
    bound = np.minimum(value - _TINY, _HUGE)
    return np.where(exact, value, bound) if np.any(exact) else bound


def _above(value: Array, exact: Array) -> Array:
    bound = np.maximum(value + _TINY, -_HUGE)
    return np.where(exact, value, bound) if np.any(exact) else bound


def _around(value: Array, exact: Array, error: float) -> Interval:
    return _outward(_below(value, exact), _above(value, exact), error)


def _hull(parts: list[Interval]) -> Interval:
    return Interval(
        reduce(np.minimum, [part.low for part in parts]),
        reduce(np.maximum, [part.high for part in parts]),
    )


def _ends(x: Interval) -> tuple[Array, ...]:
    return (x.low,) if x.low is x.high else x


def _special(x: Array) -> Any:
    return (x == 0) | np.isinf(x)


def _spans_zero(x: Interval) -> Any:
    return (x.low <= 0) & (x.high >= 0)


def _is_zero(x: Interval) -> Any:
    return (x.low == 0) & (x.high == 0)


def _is_undefined(x: Interval) -> Any:
    return np.isnan(x.low) | np.isnan(x.high)


def _replaced(x: Interval, where: Array, low: Any, high: Any) -> Interval:
    if not np.any(where):
        return x
    return Interval(np.where(where, low, x.low), np.where(where, high, x.high))


def _undefined(x: Interval, where: Array) -> Interval:
    return _replaced(x, where, np.nan, np.nan)


def _negative(x: Interval) -> Interval:
    low = -x.high
    return Interval(low, low if x.low is x.high else -x.low)


def _add(a: Interval, b: Interval) -> Interval:
    try:
        with np.errstate(all="raise"):
            return _outward(a.low + b.low, a.high + b.high, _BASIC)
    except FloatingPointError:
        low, high = (
            bound(x + y, np.isinf(x) | np.isinf(y) | (x == -y))
            for bound, x, y in zip((_below, _above), a, b, strict=True)
        )
        return _outward(low, high, _BASIC)


def _multiply(a: Interval, b: Interval, error: float = _BASIC) -> Interval:
    pairs = [(x, y) for x in _ends(a) for y in _ends(b)]
    try:
        with np.errstate(all="raise"):
            products = [x * y for x, y in pairs]
            result = _outward(reduce(np.minimum, products), reduce(np.maximum, products), error)
    except FloatingPointError:
        parts = [
            _around(np.where((x == 0) | (y == 0), 0.0, x * y), _special(x) | _special(y), error)
            for x, y in pairs
        ]
        result = _undefined(_hull(parts), _is_undefined(a) | _is_undefined(b))
        for x, y in ((a, b), (b, a)):
            result = _undefined(result, ((x.low == np.inf) | (x.high == -np.inf)) & _spans_zero(y))
    return result


def _chain(a: Interval, b: Interval) -> Interval:
    product = _multiply(a, b, 2 * _ELEMENTARY + _BASIC)  # Either factor may be a rounded float.
    if not _is_undefined(product).any():
        return product
    return _replaced(product, _is_zero(a) | _is_zero(b), 0.0, 0.0)


def _total(a: Interval, b: Interval) -> Interval:
    return _add(*(as_slope(x.low) if x.low is x.high else x for x in (a, b)))


def _divide(a: Interval, b: Interval) -> Interval:
    inverse = _hull([_around(1 / x, _special(x), _BASIC) for x in _ends(b)])
    # Division by an exact zero from the data is infinite, as it is in the function itself.
    return _multiply(a, _undefined(inverse, _spans_zero(b) & (b.low is not b.high)))


def _increasing(
    function: np.ufunc, x: Interval, least: float = -np.inf, root: float = 0.0
) -> Interval:
    """An increasing function that is never below `least` and is exact at `root`."""
    low, high = (
        bound(function(end), _special(end) | (end == root))
        for bound, end in zip((_below, _above), x, strict=True)
    )
    result = _outward(low, high, _ELEMENTARY)
    return _undefined(Interval(np.maximum(result.low, least), result.high), _is_undefined(result))


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.low is not exponent.high:
        return _undefined(_power_of_size(base, exponent), base.low < 0)
    power = exponent.low
    if power.ndim == 0 and power == 2:
        size = _absolute(base)
        square = _multiply(size, size)
        return Interval(np.maximum(square.low, 0.0), square.high)
    odd = power % 2 == 1
    result = _power_of_size(_absolute(base), exponent)
    if np.any(odd):
        ends = [_around(x**power, _special(x), _ELEMENTARY) for x in base]
        result = _replaced(result, odd, *_hull(ends))
    # An odd power of an exact zero is infinite with the zero's sign, which is not known here.
    pole = (power < 0) & _spans_zero(base) & (odd | ~_is_zero(base))
    return _undefined(result, pole | ((power % 1 != 0) & (base.low < 0)) | _is_undefined(base))


def _power_of_size(base: Interval, exponent: Interval) -> Interval:
    """For a base that is not negative, the extremes lie at the corners."""
    sizes = [abs(x) for x in _ends(base)]  # since (−0.0)**−1 is −inf
    corners = [x**y for x in sizes for y in _ends(exponent)]
    exact = reduce(np.logical_and, map(_special, sizes))
    if (infinite := np.isinf(exponent.low) & np.isinf(exponent.high)).any():
        exact = exact | infinite
    low = _below(reduce(np.minimum, corners), exact) * (1 - _POWER)
    high = _above(reduce(np.maximum, corners), exact) * (1 + _POWER)
    undefined = _is_undefined(base) | _is_undefined(exponent)
    return _undefined(Interval(np.maximum(low, 0.0), high), undefined)


def _reaches(x: Interval, phase: float, period: float) -> Any:
    """Whether x may hold phase + k·period for an integer k."""
    low, high = (x.low - phase) / period, (x.high - phase) / period
    slack = 8 * EPSILON * (1 + np.maximum(abs(low), abs(high)))
    return np.ceil(low - slack) <= high + slack


def _wave(function: np.ufunc, crest: float, x: Interval) -> Interval:
    low, high = _hull([_around(function(end), end == 0, _ELEMENTARY) for end in x])
    return Interval(
        np.where(_reaches(x, crest + np.pi, 2 * np.pi), -1.0, np.maximum(low, -1.0)),
        np.where(_reaches(x, crest, 2 * np.pi), 1.0, np.minimum(high, 1.0)),
    )


def _arccos(x: Interval) -> Interval:
    result = _outward(np.arccos(x.high), np.arccos(x.low), _ELEMENTARY)
    return _undefined(result, _is_undefined(result))


def _truth(surely: Array, perhaps: Array, a: Interval, b: Interval) -> Interval:
    return _undefined(Interval(surely * 1.0, perhaps * 1.0), _is_undefined(a) | _is_undefined(b))


def _equal(a: Interval, b: Interval) -> Interval:
    surely = (a.low == b.high) & (a.high == b.low)
    return _truth(surely, (a.low <= b.high) & (b.low <= a.high), a, b)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    true, false = (condition.low > 0) | (condition.high < 0), _is_zero(condition)
    either = _hull([a, b])
    low, high = (
        np.select([true, false], ends[:2], ends[2]) for ends in zip(a, b, either, strict=True)
    )
    return _undefined(Interval(low, high), _is_undefined(condition))


def _jump(step: Interval) -> Interval:
    slope = np.where(step.low == step.high, 0.0, np.nan)
    return Interval(slope, slope.copy())


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negative(b)),
    "multiply": _multiply,
    "chain": _chain,
    "total": _total,
    "divide": _divide,
    "negative": _negative,
    "power": _power,
    "absolute": _absolute,
    "minimum": lambda a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "maximum": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "exp": partial(_increasing, np.exp, least=0.0),
    "expm1": partial(_increasing, np.expm1, least=-1.0),
    "log": partial(_increasing, np.log, root=1.0),
    "log1p": partial(_increasing, np.log1p),
    "sqrt": partial(_increasing, np.sqrt, least=0.0),
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": lambda x: _undefined(_increasing(np.tan, x), _reaches(x, np.pi / 2, np.pi)),
    "sinh": partial(_increasing, np.sinh),
    "cosh": lambda x: _increasing(np.cosh, _absolute(x), least=1.0),
    "tanh": partial(_increasing, np.tanh, least=-1.0),
    "arcsin": partial(_increasing, np.arcsin),
    "arccos": _arccos,
    "arctan": partial(_increasing, np.arctan),
    "arcsinh": partial(_increasing, np.arcsinh),
    "arccosh": partial(_increasing, np.arccosh, least=0.0),
    "arctanh": partial(_increasing, np.arctanh),
    "sign": lambda x: Interval(np.sign(x.low), np.sign(x.high)),
    "less": lambda a, b: _truth(a.high < b.low, a.low < b.high, a, b),
    "less_equal": lambda a, b: _truth(a.high <= b.low, a.low <= b.high, a, b),
    "equal": _equal,
    "where": _where,
    "jump": _jump,
}
