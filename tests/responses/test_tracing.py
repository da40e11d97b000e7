"""One model, written in many ways: all give its value, and only the traced ones are proved."""

import functools
import math

import numpy as np
import pytest
from scipy import special

import pyomo_design as od

NOMINAL = {"a": 2.0, "k": 0.5}
BOX = od.Box({"a": (1, 3), "k": (0.2, 1.5)})
TIMES = np.array([0.0, 1.0, 4.0])
DESIGN = od.Design({"t": TIMES})


def decay(t, a, k):
    return a * np.exp(-k * t)


@functools.cache
def least_on_a_grid():
    """The minimum of H lies on an edge of the box, which a fine grid finds to 1e-8."""
    a, k = np.meshgrid([1, 1.5, 2.5, 3], np.linspace(0.2, 1.5, 20001))
    change = decay(TIMES, a[..., None], k[..., None]) - decay(TIMES, **NOMINAL)
    inner = ((change**2).mean(-1) / ((a - 2) ** 2 + (k - 0.5) ** 2)).min()
    a = np.linspace(1, 3, 20001)[:, None]
    change = decay(TIMES, a, 1.5) - decay(TIMES, **NOMINAL)
    return min(inner, ((change**2).mean(-1) / ((a[:, 0] - 2) ** 2 + 1)).min())


def in_place(t, a, k):
    t *= -k
    a *= np.exp(t)
    return a


def into_its_argument(t, a, k):
    t *= -k
    np.exp(t, out=t)
    return a * t


def masked(t, a, k):
    y = np.full(len(t), a)
    y[t > 0] *= np.exp(-k * t[t > 0])
    return y


def looped(t, a, k):
    y = np.zeros(len(t))
    for i in range(len(t)):
        y[i] = a * math.exp(-k * t[i])
    return y


def swallows_errors(t, a, k):
    try:
        return decay(t, a, k) if k < 100 else 0.0
    except Exception:
        return decay(t, a, k)


def branches_on_all(t, a, k):
    """Works on arrays of parameters until one of them is large."""
    if np.any(k > 1.49) and k > 100:
        return 0 * t
    return decay(t, a, k)


class Sample:
    def __call__(self, t, a, k):
        return decay(t, a, k)

    def method(self, t, *, a, k):
        return decay(t, a, k)


TRACED = {
    "plain": decay,
    "in place": in_place,
    "partial": functools.partial(lambda t, a, k, dose: dose * decay(t, a, k), dose=1),
    "positional partial": functools.partial(lambda dose, t, a, k: dose * decay(t, a, k), 1),
    "defaults": lambda t, a=7.0, k=7.0, dose=1.0: dose * decay(t, a, k),
    "keywords": lambda t, **theta: decay(t, **theta),
    "object": Sample(),
    "method": Sample().method,
    "vectorize": np.vectorize(decay),
    "power": lambda t, a, k: a * np.e ** (-k * t),
    "asarray": lambda t, a, k: a * np.exp(-k * np.asarray(t)),
    "atleast_1d": lambda t, a, k: a * np.exp(-k * np.atleast_1d(t)),
    "copy": lambda t, a, k: a * np.exp(-k * t.copy()) * np.ones(t.shape) + np.zeros_like(t),
    "dot": lambda t, a, k: np.exp(np.dot([np.log(a), -k], [1, t])),
    "matmul": lambda t, a, k: np.exp(np.array([np.log(a), k]) @ np.array([1, -t])),
    "sum": lambda t, a, k: np.sum([decay(t, a, k) / 2, decay(t, a / 2, k)], axis=0),
    "vector of constants": lambda t, a, k: np.sum(np.array([0.25, 0.75]) * decay(t, a, k)),
    "where": lambda t, a, k: np.where((t > 0) & (t < 9), decay(t, a, k), a),
    "select": lambda t, a, k: np.select([t < 0.5, t < 9], [a, decay(t, a, k)]),
    "clip": lambda t, a, k: decay(np.clip(t, 0, None), np.clip(a, 0, 9), k),
    "polyval": lambda t, a, k: np.exp(np.polyval([-k, np.log(a)], t)),
    "heaviside": lambda t, a, k: np.heaviside(t, 1) * decay(t, a, k),
    "logaddexp": lambda t, a, k: np.exp(np.logaddexp(-k * t, np.log(a))) * a - a**2,
    "tuple of one": lambda t, a, k: (decay(t, a, k),),
}
OPAQUE = {
    "math": lambda t, a, k: a * math.exp(-k * t),
    "if": lambda t, a, k: decay(t, a, k) if t > 0 else a,
    "max": lambda t, a, k: decay(max(t, 0), a, k),
    "special": lambda t, a, k: a * special.gammaincc(1, k * t),
    "float array": lambda t, a, k: decay(np.asarray(t, dtype=float), a, k),
    "out": into_its_argument,
    "mask": masked,
    "loop": looped,
    "list": lambda t, a, k: [a * math.exp(-k * time) for time in t],
    "len": lambda t, a, k: np.ones(len(t)) * decay(t, a, k),
    "first entry": lambda t, a, k: decay(t[0], a, k),
    "column": lambda t, a, k: decay(t.reshape(-1, 1), a, k),
    "try": swallows_errors,
    "any": branches_on_all,
}


@pytest.mark.parametrize("form", [*TRACED, *OPAQUE])
def test_every_way_of_writing_gives_the_same_value(form):
    regression = od.Regression((TRACED | OPAQUE)[form], NOMINAL)
    result = od.evaluate(od.ExtendedE(regression, BOX), DESIGN, effort=0.1)
    assert result.value == pytest.approx(least_on_a_grid(), rel=1e-6)
    assert result.proved == (form in TRACED)
    slopes = np.exp(-0.5 * TIMES) * [np.ones(3), -2 * TIMES]
    assert regression.information(DESIGN).to_numpy() == pytest.approx(slopes @ slopes.T / 3)


@pytest.mark.parametrize(
    ("form", "cause"), [("math", "math.exp"), ("if", "`if`"), ("special", "gammaincc")]
)
def test_a_proof_of_a_black_box_is_refused_with_the_cause(form, cause):
    criterion = od.ExtendedE(od.Regression(OPAQUE[form], NOMINAL), BOX)
    with pytest.raises(od.InputError, match=cause):
        od.evaluate(criterion, DESIGN, prove=True)


@pytest.mark.parametrize("response", [in_place, into_its_argument])
def test_an_argument_changed_in_place_harms_neither_the_table_nor_the_result(response):
    table = od.grid(t=np.arange(9) / 2)
    result = od.optimize(od.DOptimal(od.Regression(response, NOMINAL)), table)
    assert list(table["t"]) == list(np.arange(9) / 2)
    assert list(result.design.points["t"]) == [0, 2]  # 0 and 1/k


def test_a_trace_that_differs_from_the_function_is_not_used():
    def response(t, a, k):
        return decay(t, a, k) * (1 if isinstance(t, float | np.ndarray) else 2)

    result = od.evaluate(od.ExtendedE(od.Regression(response, NOMINAL), BOX), DESIGN, effort=0.1)
    assert result.value == pytest.approx(least_on_a_grid(), rel=1e-6)
    assert not result.proved


def test_a_variable_of_a_closure_is_read_anew_even_if_it_matters_only_in_a_narrow_well():
    depth = 0.0

    def response(x, b):
        return x * (b - depth * np.exp(-(((b - 3.6) / 1e-7) ** 2)))

    criterion = od.ExtendedE(od.Regression(response, {"b": 1}), od.Box({"b": (0, 5)}))
    assert od.evaluate(criterion, od.Design({"x": [1]})).value == pytest.approx(1)
    depth = 2.34
    assert od.evaluate(criterion, od.Design({"x": [1]})).value == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    "response",
    [
        lambda t, a, k: decay(t - t.mean(), a, k),
        lambda t, a, k: decay(t - t[0] + 1, a, k) + np.cumsum(t),
        lambda t, a, k: decay(t / np.max(t + 1), a, k),
        lambda t, a, k: decay(t, a, k) / len(t),
    ],
)
def test_a_function_that_mixes_its_points_is_refused(response):
    with pytest.raises(od.InputError, match="does not act point by point"):
        od.evaluate(od.DOptimal(od.Regression(response, NOMINAL)), DESIGN)


@pytest.mark.parametrize("exp", [np.exp, math.exp, lambda x: special.exp10(x / math.log(10))])
@pytest.mark.parametrize(
    "join",
    [
        lambda *parts: parts,
        lambda *parts: list(parts),
        lambda *parts: (*parts, 1.0),
        lambda *parts: np.array(parts),
        lambda *parts: np.stack(parts),
        lambda *parts: np.stack(parts, axis=-1),
        lambda *parts: np.column_stack(parts),
    ],
    ids=["tuple", "list", "constant", "array", "stack", "last axis", "column_stack"],
)
def test_several_responses(join, exp):
    regression = od.Regression(lambda t, a, k: join(a * exp(-k * t), k * t), NOMINAL)
    for times in (TIMES, TIMES[1:]):  # Two points for two responses make a square matrix.
        expected = np.column_stack([decay(times, 2, 0.5), times / 2])
        assert regression.predict(times)[:, :2] == pytest.approx(expected)
    rival = od.FiniteSet([{"a": 3, "k": 1}])
    squares = (decay(TIMES, 3, 1) - decay(TIMES, 2, 0.5)) ** 2 + (TIMES / 2) ** 2
    value = od.evaluate(od.ExtendedE(regression, rival), DESIGN).value
    assert value == pytest.approx(squares.mean() / 1.25)
    assert od.evaluate(od.ExtendedE(regression, BOX), DESIGN, effort=0.05).proved == (exp is np.exp)


@pytest.mark.parametrize(
    ("response", "levels"),
    [
        (lambda t, form, a, k: decay(t, a, k) * np.where(form == "syrup", 2, 1), ["pill", "syrup"]),
        (lambda t, form, a, k: decay(t, a, k) * (1 + (form != "pill")), ["pill", "syrup"]),
        (lambda t, form, a, k: decay(t, a, k) * {"pill": 1, "syrup": 2}[form], ["pill", "syrup"]),
        (lambda t, form, a, k: decay(t, a, k) * (1 + form.startswith("s")), ["pill", "syrup"]),
        (lambda t, form, a, k: decay(t, a, k) * (1 + np.isin(form, ["syrup"])), ["pill", "syrup"]),
        (lambda t, form, a, k: decay(t, a, k) * (1 + form), [False, True]),
        (lambda t, form, a, k: decay(t, a, k) * np.where(~form, 1, 2), [False, True]),
        (lambda t, form, a, k: decay(t, a, k) * (2 if form else 1), [False, True]),
        (lambda t, form, a, k: decay(t, a, k) * [1, 2][int(form)], [0, 1]),
        (lambda t, form, a, k: decay(t, a, k) * [1, 2][form], [0, 1]),
    ],
)
def test_text_boolean_and_integer_factors(response, levels):
    regression = od.Regression(response, NOMINAL)
    result = od.optimize(od.DOptimal(regression), od.grid(t=[0, 1, 2, 3], form=levels))
    assert result.design.points.to_dict("list") == {"t": [0, 2], "form": [levels[1]] * 2}
    assert result.value == pytest.approx(4 * 2 / np.e, rel=1e-6)
    design = od.Design({"t": TIMES, "form": [levels[1]] * 3})
    value = od.evaluate(od.ExtendedE(regression, BOX), design, effort=0.1).value
    assert value == pytest.approx(4 * least_on_a_grid(), rel=1e-6)
