"""A Taylor model must enclose the change of its function, which mpmath gives to 50 digits."""

import re

import mpmath as mp
import numpy as np
import pytest
from test_intervals import UNARY, Exact, generator, random_expression

from pyomo_design.expressions.intervals import Interval
from pyomo_design.expressions.taylor import Arithmetic, Taylor, midpoint, variables
from pyomo_design.responses.traced import Trace

BOXES = 6
DATA = r"(\bx\b|0\.3|(?<!\*\* )\b3)"


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50), np.errstate(all="ignore"):
        yield


def expanded(text, boxes, x, order):
    trace = Trace(eval(f"lambda a, b, x: {text}", {"m": np}), ["a", "b"], ["x"])
    inputs = dict(zip("ab", variables(boxes, *midpoint(boxes)), strict=True))
    return Arithmetic(order).run(trace.values, inputs | {"x": np.array([[x]])})[0]


def check(text, rng, order):
    """Compare at corners and inner points of wide and narrow boxes. Count the finite models."""
    middle, x = rng.uniform(-1, 2, (2, BOXES)), rng.uniform(0.1, 2)
    width = 10 ** (rng.choice([0.3, 0, -0.5, -2, -9], BOXES) - rng.random((2, BOXES)))
    boxes = Interval(middle - width, middle + width)
    model, (centre, half) = expanded(text, boxes, x, order), midpoint(boxes)
    if not isinstance(model, Taylor):
        return 0
    function = eval(f"lambda a, b: {text}", {"m": Exact(), "x": mp.mpf(x)})
    change, (low, high) = model.change, (end[:, 0] for end in model.bounds)
    finite = np.flatnonzero(np.isfinite(change.size[0] + low.sum(0) + high.sum(0)))
    for box in finite:
        start = function(*map(mp.mpf, centre[:, box]))
        assert low[0, box] <= start <= high[0, box], text
        for share in (rng.integers(2, size=2), rng.integers(2, size=2), rng.random(2)):
            ends = boxes.take(box)
            at = list(map(mp.mpf, np.clip(ends.low + share * (ends.high - ends.low), *ends)))
            y = [(at[k] - centre[k, box]) / half[k, box] for k in range(2)]
            terms = zip(change.terms[:, 0, box], change.monomials, strict=True)
            polynomial = mp.fsum(mp.fprod([term, *(y[k] for k in each)]) for term, each in terms)
            value, spread = function(*at), mp.fsum(change.spread[:, 0, box])
            assert low[1, box] <= value <= high[1, box], text
            assert abs(value - start - polynomial) <= spread + 1e-45 * abs(value), text
    return len(finite)


FORMS = [f"m.{name}(a * b + x / 2)" for name in UNARY]
FORMS += ["a / b", "x / a", "a / x", "a**3", "(a + b)**-2", "a**x", "x**a", "a**b", "(a - b)**2"]
FORMS += ["m.minimum(a, b * b)", "m.maximum(a, x)", "m.where(a < b, a * b, x)", "(a <= b) * a"]


@pytest.mark.parametrize("text", FORMS)
def test_each_operation(text):
    rng = generator(text)
    assert sum(check(text, rng, order) for order in (2, 4)) > 0


def test_random_expressions():
    rng = np.random.default_rng(0)
    # Parts without a parameter are data, taken at their rounded values. So there are none.
    texts = [re.sub(DATA, r"(\1 * a - b)", random_expression(rng, 3)) for _ in range(50)]
    assert sum(check(text, rng, 1 + k % 4) for k, text in enumerate(texts)) > 100


def test_the_remainder_is_of_the_next_order():
    half = np.array([[1e-2, 1e-3]] * 2)
    model = expanded("m.exp(-a * x) / (1 + b * a)", Interval(1 - half, 1 + half), 1.5, 3)
    wide, narrow = model.change.spread.sum(0)[0]
    assert wide / narrow == pytest.approx(1e4, rel=0.2)


@pytest.mark.parametrize("text", ["1 / a", "m.log(a)", "m.sqrt(a) * 0.5 + b", "m.tan(a + 1.5)"])
def test_a_hole_leaves_no_model(text):
    model = expanded(text, Interval(np.full((2, 1), -0.1), np.full((2, 1), 1.0)), 1.0, 4)
    assert np.isnan(model.range).any()
    assert np.isnan(model.change.size).all()
