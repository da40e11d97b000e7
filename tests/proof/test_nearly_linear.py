"""Models whose H is close to its least on most of the region, so that a bound can lose little."""

import numpy as np
import pytest

import pyomo_design as od
from pyomo_design.proof import branching

X = (np.arange(10) + 0.5) / 10


def cosines(size, bend):
    """On X, the columns are orthogonal, and all but the first have a mean square of 1/2."""

    def response(x, **b):
        line = sum(b[f"b{k}"] * np.cos(k * np.pi * x) for k in range(size))
        return line + bend * line**2

    return od.Regression(response, {f"b{k}": 0.0 for k in range(size)})


@pytest.mark.parametrize(
    ("size", "bend", "width"), [(10, 0, 0.5), (8, 0.002, 1e-3), (4, 0.2, 1e-3)]
)
def test_equal_eigenvalues_need_little_work(size, bend, width, monkeypatch):
    monkeypatch.setattr(branching, "AUTO_BUDGET", 1e9)
    model = cosines(size, bend)
    region = od.Box(dict.fromkeys(model.parameters, (-width, width)))
    found = od.evaluate(od.ExtendedE(model, region), od.Design({"x": X}))
    assert found.proved
    assert found.value == pytest.approx(0.5, rel=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_slopes_alone_never_show_more_than_a_dense_search(seed, monkeypatch):
    rng, size = np.random.default_rng(seed), 2 + seed % 3
    model = cosines(size, 10 ** rng.uniform(-5, -4))
    low, high = -rng.uniform(0.1, 1, size), rng.uniform(0.1, 1, size)
    region = od.Box(dict(zip(model.parameters, zip(low, high, strict=True), strict=True)))
    theta = np.clip(rng.uniform(1.5 * low, 1.5 * high, (20_000, size)), low, high)
    changes = model.predict(X, dict(zip(model.parameters, theta.T, strict=True)))
    kind, sizes = od.ExtendedE, (theta**2).sum(1)
    if seed % 2:
        kind, sizes = od.ExtendedG, (changes**2).max(1)
    least = np.sqrt(((changes**2).mean(1) / sizes).min())
    verdicts, holds = [], branching.holds_by_slopes

    def watched(claim, low, high, goal):
        verdicts.append([holds(claim, low, high, least * share) for share in (0.99, 1 + 1e-9)])
        return holds(claim, low, high, goal)

    monkeypatch.setattr(branching, "holds_by_slopes", watched)
    od.evaluate(kind(model, region), od.Design({"x": X}), candidates=X)
    assert verdicts == [[True, False]]
