"""Past a stated limit, the refusal comes before the memory is taken."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pyomo_design as od
from pyomo_design import checks

LINE = od.Regression.linear(lambda x: [1, x])
D = od.DOptimal(LINE)


def zeros(rows):
    """A long array that takes no memory."""
    return np.broadcast_to(0.0, rows)


def table(rows):
    return pd.DataFrame({"x": zeros(rows)}, copy=False)


def names(count):
    return [f"p{number}" for number in range(count)]


def function_of(arguments, body):
    return eval(f"lambda {', '.join(arguments)}: {body}")


def over_a_box_of(count):
    model = od.Regression.linear(function_of(names(count), f"[{', '.join(names(count))}]"))
    return od.optimize(od.DOptimal(model), od.Box(dict.fromkeys(names(count), (0, 1))))


TOO_LARGE = {
    "20 factors": (lambda: od.grid(**dict.fromkeys(names(20), range(10))), "20,000,000"),
    "cells": (lambda: od.grid(**dict.fromkeys(names(24), (0, 1))), "200,000,000"),
    "levels": (lambda: od.grid(x=range(10**30)), "20,000,000"),
    "array": (lambda: od.optimize(D, zeros(20_000_001)), "20,000,000"),
    "dict": (lambda: od.optimize(D, {"x": range(10**12)}), "20,000,000"),
    "frame": (lambda: od.optimize(D, table(20_000_001)), "20,000,000"),
    "model": (lambda: od.build_model(D, table(2_000_001)), "2,000,000"),
    "design": (lambda: od.Design(range(10**9)), "20,000,000"),
    "finite set": (lambda: od.FiniteSet({"a": zeros(10**9)}), "20,000,000"),
    "over": (lambda: od.GOptimal(LINE, over=zeros(10**9)), "20,000,000"),
    "prior": (lambda: od.Prior.discrete(table(10**7)), "100,000"),
    "quadrature": (lambda: od.Prior.uniform(od.Box(dict.fromkeys(names(40), (0, 1)))), "100,000"),
    "nodes": (lambda: od.Prior.uniform(od.Box({"a": (0, 1)}), nodes=10**5), "1,000"),
    "parameters": (
        lambda: od.Regression(function_of(["x", *names(201)], "x"), dict.fromkeys(names(201), 1)),
        "200",
    ),
    "continuous factors": (lambda: over_a_box_of(21), "20"),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_the_refusal_comes_before_the_allocation(kind):
    call, limit = TOO_LARGE[kind]
    tracemalloc.start()
    try:
        with pytest.raises(od.InputError, match=rf"more than the limit of {limit}\. \w"):
            call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_500_000


def test_the_limit_itself_is_allowed_and_an_endless_iterator_is_not(monkeypatch):
    monkeypatch.setattr(checks, "MAX_CANDIDATES", 100)
    assert len(od.grid(x=range(10), y=range(10))) == len(od.Design(range(0, 199, 2)).weights) == 100
    for call in (lambda x: od.grid(x=x), od.Design, lambda x: od.Design({"x": x})):
        with pytest.raises(od.InputError, match="limit of 100"):
            call(itertools.count())


def test_forty_parameters_do_not_enumerate_the_corners():
    """Each point measures one parameter, so M is the identity over 40."""
    body = " + ".join(f"{name} * x{name}" for name in names(40))
    factors = [f"x{name}" for name in names(40)]
    model = od.Regression(function_of(factors + names(40), body), dict.fromkeys(names(40), 0))
    # A nominal value in a corner makes every face a candidate for the limit too.
    criterion = od.ExtendedE(model, od.Box(dict.fromkeys(names(40), (0, 1))))
    design = od.Design(pd.DataFrame(np.eye(40), columns=factors))
    assert od.evaluate(criterion, design, prove=False, effort=0.05).value == pytest.approx(1 / 40)
