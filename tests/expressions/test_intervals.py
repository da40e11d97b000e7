"""Every interval must enclose the exact value, which mpmath gives to 50 digits."""

import itertools
import operator
import zlib

import mpmath as mp
import numpy as np
import pytest

from pyomo_design.expressions import intervals
from pyomo_design.expressions.intervals import Interval, apply
from pyomo_design.points import Points
from pyomo_design.responses.function import Scope
from pyomo_design.responses.traced import Trace, Traced


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50), np.errstate(all="ignore"):
        yield


def tamed(function):
    """Arguments past ±1e4 change nothing that a float can show, and would take mpmath for ever."""
    return lambda x: function(max(-1e4, min(x, 1e4)))


def power(x, y):
    if x == 0 or abs(y) < 1e6 or abs(x) == 1:
        return x**y
    if x < 0 and y != mp.floor(y):
        return None
    return tamed(mp.exp)(y * mp.log(abs(x))) * (-1 if x < 0 and y % 2 else 1)


UNARY = {
    "negative": operator.neg,
    "absolute": abs,
    **{name: tamed(getattr(mp, name)) for name in ("exp", "expm1", "sinh", "cosh", "tanh")},
    **{name: getattr(mp, name) for name in ("log", "log1p", "sqrt", "sin", "cos", "tan", "sign")},
    **{"arc" + n: getattr(mp, "a" + n) for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
BINARY = {
    "add": lambda x, y: mp.fadd(x, y, exact=True),
    "total": lambda x, y: mp.fadd(x, y, exact=True),
    "subtract": lambda x, y: mp.fsub(x, y, exact=True),
    "multiply": operator.mul,
    "chain": operator.mul,
    "divide": operator.truediv,
    "power": power,
    "minimum": min,
    "maximum": max,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
}
SIZES = [0.0, 5e-324, 1e-310, 1e-300, 1e-160, 1e-17, 0.5, 1 - 2**-53, 1.0, 1 + 2**-52, 2.0, 3.0]
SIZES += [np.pi / 2, np.pi, 3 * np.pi / 2, 709.7, 710.0, 745.2, 1e6 * np.pi, 1e22, 1e160, 1.7e308]
EDGES = np.array([*SIZES, *(-size for size in SIZES)])


def generator(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def numbers(rng, count):
    wild = rng.choice([-1, 1], count) * 10 ** rng.uniform(-320, 308, count)
    kinds = [rng.choice(EDGES, count), rng.normal(size=count), rng.integers(-5, 6, count), wild]
    return np.choose(rng.choice(4, count, p=[0.4, 0.3, 0.2, 0.1]), kinds)


def ranges(rng, count):
    """Points, narrow ranges and wide ones."""
    one = numbers(rng, count)
    near = one * (1 + 10 ** rng.uniform(-16, -1.5, count))
    other = np.choose(rng.choice(3, count), [one, near, numbers(rng, count)])
    return Interval(np.minimum(one, other), np.maximum(one, other))


def members(low, high, rng):
    """The ends, a point between, and the places of extrema and poles."""
    share, quarter = rng.uniform(), mp.pi / 2
    inner = [low * share + high * (1 - share), 0, 1, -1]
    if abs(low) < 1e20:
        inner += [(mp.ceil(low / quarter) + k) * quarter for k in range(4)]
    return {mp.mpf(x) for x in (low, high, *inner) if low <= x <= high}


def holds(low, high, function, arguments):
    """Whether the bounds are right. They must be NaN where the function has no real value."""
    if np.isnan(low) or np.isnan(high):
        return True
    try:
        exact = function(*arguments)
    except ZeroDivisionError:
        return np.isinf(low) or np.isinf(high)
    return exact is not None and not isinstance(exact, mp.mpc) and low <= mp.mpf(exact) <= high


def alone_and_together(operation, operands):
    """One overflow changes the path of a whole array, so each entry is also done by itself."""
    together = apply(operation, *operands)
    for row in range(len(together.low)):
        own = [
            Interval(x.low[row], x.high[row]) if isinstance(x, Interval) else x[row]
            for x in operands
        ]
        yield (
            row,
            {tuple(map(float, apply(operation, *own))), (together.low[row], together.high[row])},
        )


@pytest.mark.parametrize("operation", UNARY)
def test_a_function_encloses_its_values(operation):
    rng = generator(operation)
    x = Interval(*(np.append(EDGES, end) for end in ranges(rng, 200)))
    defined = 0
    for row, results in alone_and_together(operation, [x]):
        for (low, high), point in itertools.product(results, members(x.low[row], x.high[row], rng)):
            assert holds(low, high, UNARY[operation], [point]), (x.low[row], x.high[row], point)
            defined += np.isfinite(high - low)
    assert defined > 50


@pytest.mark.parametrize("data", [None, 0, 1], ids=["two ranges", "left exact", "right exact"])
@pytest.mark.parametrize("operation", BINARY)
def test_an_operator_encloses_its_values(operation, data):
    rng, count = generator(f"{operation} {data}"), 500 if operation == "power" else 150
    operands = [numbers(rng, count) if side == data else ranges(rng, count) for side in (0, 1)]
    ends, defined = [intervals.as_interval(x) for x in operands], 0
    for row, results in alone_and_together(operation, operands):
        each = [sorted(members(x.low[row], x.high[row], rng)) for x in ends]
        each = [
            {points[0], points[-1], *(p for p in points if p == 0), points[len(points) // 2]}
            for points in each
        ]
        for (low, high), *point in itertools.product(results, *each):
            assert holds(low, high, BINARY[operation], point), (point, low, high)
            defined += np.isfinite(high - low)
    assert defined > 50


def test_every_operation_is_tested():
    assert set(intervals._OPERATIONS) == {*UNARY, *BINARY, "where", "jump"}


def between(low, high):
    return Interval(np.array(low, float), np.array(high, float))


@pytest.mark.parametrize(
    ("operation", "operands", "expected"),
    [
        ("power", [between(-2, 3), 2.0], (0, 9)),
        ("power", [between(-2, 3), 3.0], (-8, 27)),
        ("power", [between(-4, -2), -2.0], (1 / 16, 1 / 4)),
        ("power", [between(-4, -2), -1.0], (-1 / 2, -1 / 4)),
        ("power", [between(-0.0, 1), between(-1, 3)], (0, np.inf)),
        ("power", [0.0, between(0.5, 2)], (0, 0)),
        ("sin", [between(1, 2)], (np.sin(1), 1)),
        ("cos", [between(3, 4)], (-1, np.cos(4))),
        ("cosh", [between(-1, 2)], (1, np.cosh(2))),
        ("log", [between(0, 1)], (-np.inf, 0)),
        ("where", [between(0, 1), between(1, 2), 5.0], (1, 5)),
        ("where", [between(1, 1), between(1, 2), np.nan], (1, 2)),
        ("jump", [between(1, 1)], (0, 0)),
    ],
)
def test_enclosures_are_tight(operation, operands, expected):
    assert tuple(apply(operation, *operands)) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("operation", "operands"),
    [
        ("divide", [1.0, between(-1, 1)]),
        ("divide", [between(0, 1), 0.0]),
        ("power", [between(-1, 1), -2.0]),
        ("power", [between(-1, 1), 0.5]),
        ("power", [between(-2, -1), between(1, 2)]),
        ("tan", [between(1, 2)]),
        ("tan", [between(0.1, 3.3)]),
        ("log", [between(-1e-300, 1)]),
        ("arcsin", [between(0, 1 + 2**-52)]),
        ("where", [between(0, 1), between(1, 2), np.nan]),
        ("jump", [between(0, 1)]),
    ],
)
def test_a_pole_or_an_undefined_part_gives_nan(operation, operands):
    assert np.isnan(apply(operation, *operands)).all()


@pytest.mark.parametrize("operation", [*UNARY, *BINARY])
def test_undefined_spreads(operation):
    others = [between(1, 1), between(-1, 2), 1.0] + [0.0] * (operation != "chain")
    for hole in (between(np.nan, np.nan), between(np.nan, 1), between(0, np.nan)):
        cases = (
            [[hole]] if operation in UNARY else [[hole, x][::k] for x in others for k in (1, -1)]
        )
        for operands in cases:
            assert np.isnan(apply(operation, *operands)).any(), operands


class Exact:
    """NumPy's names for mpmath's functions."""

    minimum, maximum = staticmethod(min), staticmethod(max)

    def __getattr__(self, name):
        return UNARY[name]

    def where(self, condition, a, b):
        return a if condition else b


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "a", "b", "x", "0.3", "3"])
    one, two = random_expression(rng, depth - 1), random_expression(rng, rng.integers(depth))
    if rng.uniform() < 0.4:
        return f"m.{rng.choice(list(UNARY))}({one})"
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "(m.absolute({}) ** {})"]
    forms += ["m.minimum({}, {})", "m.maximum({}, {})", "m.where({} < b, {}, a)", "({}) ** 3 * {}"]
    return rng.choice(forms).format(one, two)


def enclosures(text, low, high, x):
    """The bounds of the value and of both derivatives, as rows of (low, high)."""
    trace = Trace(eval(f"lambda a, b, x: {text}", {"m": np}), ["a", "b"], ["x"])
    points = Points({"x": np.array([x])}, 1)
    traced = Traced(trace, Scope.at(low, points))
    bounds = traced.enclose(Interval(low[:, None], high[:, None]), points, slopes=True)
    return np.array(bounds)[:, 0, 0, :, 0].T


def check_quotients(text, low, high, x, rng):
    """Values, and difference quotients down to steps of 1e-20. Give the number of finite bounds.

    The quotients are what a proof relies on. They tend to the derivatives, where those exist.
    """
    bounds = enclosures(text, low, high, x)
    function = eval(f"lambda a, b: {text}", {"m": Exact(), "x": mp.mpf(x)})
    if not np.isfinite(bounds[0]).all():
        return 0
    for share in (0, 1, *rng.uniform(size=2)):
        start = [mp.mpf(v) for v in np.clip(low + share * (high - low), low, high)]
        value = function(*start)
        assert bounds[0, 0] <= value <= bounds[0, 1], text
        for axis in np.flatnonzero(~np.isnan(bounds[1:]).any(1)):
            for far, part in itertools.product((low[axis], high[axis]), (1, 0.3, 1e-20)):
                if step := (far - start[axis]) * part:
                    end = [v + step * (k == axis) for k, v in enumerate(start)]
                    quotient, fuzz = (
                        (function(*end) - value) / step,
                        1e-45 * (1 + abs(value)) / abs(step),
                    )
                    assert bounds[1 + axis, 0] - fuzz <= quotient <= bounds[1 + axis, 1] + fuzz, (
                        text
                    )
    return np.isfinite(bounds).all(1).sum()


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_enclose_their_values_and_slopes(seed):
    rng, finite = np.random.default_rng(seed), 0
    for _ in range(120):
        # Each constant and the factor get a parameter added, so that no term is rounded as data.
        text = random_expression(rng, 3).replace("0.3", "(0.3 + b)").replace("(3", "(3 * a")
        text = text.replace("(x", "(x * a").replace("where(3", "where(a * 3")
        low = rng.choice([-2, -1, -0.5, 0, 0.25, 1, 2], 2) - rng.choice([0, 1e-13, 0.1], 2)
        high = low + rng.choice([1e-12, 1e-3, 0.2, 1.5], 2)
        finite += check_quotients(text, low, high, 0.7, rng)
    assert finite > 120


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("a * x + a - a * x + b", 1e17),  # the derivative x + 1 − x is 0 in floats
        ("a / x + b * x * 0.1 * 0.7", 3.0),
        ("(a * 1e-200) ** x * b", 0.1),  # x − 1 is rounded
        ("x**a * b", 0.0),
        ("x**a / (b**a + x**a)", 0.0),
        ("x**a / (b**a + x**a)", 3.0),
        ("1 / (1 + m.exp(a * x)) + b", 1e3),
        ("m.absolute(a - 1) * m.maximum(b, 1) * m.minimum(a, b)", 0.0),
    ],
)
def test_delicate_expressions_have_finite_and_true_slopes(text, x):
    rng = np.random.default_rng(0)
    for width in (1e-15, 0.25):
        low = np.array([1.0, 1.0]) - width
        assert check_quotients(text, low, low + 2 * width, x, rng) >= 2


@pytest.mark.parametrize("text", ["m.where(a < 1, b, 2 * b)", "m.sign(a - 1)", "(a >= 1) * b"])
def test_a_step_has_no_slope_across_it_and_a_true_one_beside_it(text):
    assert np.isnan(enclosures(text, np.array([0.5, 1.0]), np.array([1.0, 2.0]), 0.0)[1]).all()
    rng = np.random.default_rng(0)
    assert check_quotients(text, np.array([1.5, 1.0]), np.array([2.0, 2.0]), 0.0, rng) == 3
