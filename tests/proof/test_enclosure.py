"""Each test on its own, against H at many points of seeded random boxes."""

from dataclasses import dataclass

import numpy as np
import pytest
from test_proof import FUNCTIONS, TERMS

import pyomo_design as od
from pyomo_design.criteria.criterion import bind
from pyomo_design.criteria.oracle import Context
from pyomo_design.design import as_measure
from pyomo_design.expressions.intervals import Interval
from pyomo_design.proof import region
from pyomo_design.proof.batch import Batch
from pyomo_design.proof.branching import Budget
from pyomo_design.proof.claims import RatioClaim
from pyomo_design.proof.forms import norm

BOXES, SAMPLES = 40, 150
OVER = np.array([0.5, 1, 3])
LONG = np.longdouble
TESTS = {
    "by_lengths": Batch,
    "by_prediction": Batch,
    "by_multipliers": Batch,
    "by_boosts": Batch,
    "by_slopes": RatioClaim,
}


@dataclass
class Case:
    """Extended E, c or G, or T, with any of K, a ball, a worst case, known and a covariance."""

    seed: int

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.kind, self.shape = "EcGT"[self.seed % 4], ["box", "ball", "worst"][self.seed % 3]
        self.terms = [TERMS[n] for n in rng.choice(len(TERMS), 2, replace=False)]
        self.nominal, self.g = rng.uniform(0.9, 1.1, 2), FUNCTIONS[rng.integers(3)]
        self.x, self.weights = rng.uniform(0.1, 3, 4), rng.dirichlet(np.ones(4))
        self.K = rng.choice([0, 0, 0.3, 10]) * (self.kind != "T")
        self.root = rng.normal(size=(1, 2)) * 0.2 * (self.seed % 5 < 2 and self.kind != "T")
        self.covariance = np.array([[1, 0.6], [0.6, 2]]) if self.seed % 7 < 2 else None

    def response(self, x, a, b):
        first, second = self.terms[0](x, a, b), self.terms[1](x, b, a)
        return first + 0.5 * second if self.covariance is None else (first, second)

    def truth(self, x, a, b):
        return self.response(x + 0.2, a, b)

    def criterion(self):
        nominal = dict(zip("ab", self.nominal, strict=True))
        regression = od.Regression(self.response, nominal, covariance=self.covariance)
        where = od.Ball(0.7) if self.shape == "ball" else od.Box(dict.fromkeys("ab", (0.3, 2)))
        if self.kind == "T":
            truth = od.Regression(self.truth, nominal, covariance=self.covariance)
            return od.TOptimal(truth, od.Regression(self.response, nominal), where)
        form = {"K": self.K, "known": self.root.T @ self.root if self.root.any() else None}
        form |= {"worst_case_over": where} if self.shape == "worst" else {}
        form |= {"c": {"g": self.g}, "G": {"over": od.grid(x=OVER)}}.get(self.kind, {})
        return getattr(od, f"Extended{self.kind.upper()}")(regression, where, **form)

    def enclosure(self, monkeypatch):
        made = []
        monkeypatch.setattr(region, "prove", lambda tests, *_: (made.append(tests) or 0.0, None))
        measure = as_measure(od.Design({"x": self.x}, self.weights), ("x",), "design")
        bind(self.criterion(), Context(measure.points)).prove(measure, 1.0, 0.0, Budget(1.0))
        return made[0]

    def boxes(self, low, high):
        """Of every size, far from θ⁰, beside it and round it."""
        rng, apex = self.rng, np.resize(self.nominal, len(low))[:, None]
        far = rng.uniform(low, high, (BOXES, len(low))).T
        step = (far - apex) * 10 ** -rng.choice([0, 0, 0, 1, 3, 7.0], BOXES)
        half = abs(step).max(0) * rng.choice([2, 0.5, 0.1, 0.01], BOXES) * rng.random(far.shape)
        ends = apex + step - half, apex + step + half
        return Interval(*np.clip(ends, low[:, None], high[:, None]))

    def root_of_h(self, points):
        """√H in extended precision at points (d, boxes, samples), with the targets last."""
        theta = points[:2].astype(LONG)
        origin = points[2:] if len(points) > 2 else self.nominal[:, None, None]
        origin = np.broadcast_to(origin, theta.shape).astype(LONG)

        def squares(x):
            base = self.truth if self.kind == "T" else self.response
            change = np.subtract(self.response(x, *theta[..., None]), base(x, *origin[..., None]))
            if self.covariance is None:
                return change**2
            return np.einsum("i...,ij,j...->...", change, np.linalg.inv(self.covariance), change)

        misfit = squares(self.x) @ self.weights + ((theta - origin).T @ self.root[0]).T ** 2
        named = [dict(zip("ab", each, strict=True)) for each in (theta, origin)]
        used = self.g.__code__.co_varnames
        change = np.subtract(*(self.g(**{k: each[k] for k in used}) for each in named))
        distance = {"E": ((theta - origin) ** 2).sum(0), "c": change**2, "T": 1 + 0 * misfit}
        distance = squares(OVER) if self.kind == "G" else distance[self.kind][..., None]
        h = misfit[..., None] * (self.K + 1 / distance)
        outside = (((theta - origin) ** 2).sum(0) > 0.7**2) & (self.shape == "ball")
        return np.sqrt(np.where(outside[..., None] | np.isnan(h), np.inf, h))


def alone(monkeypatch, kept):
    """Let the other tests give no bound."""
    for name, owner in TESTS.items():
        if name != kept:
            test = getattr(owner, name)
            monkeypatch.setattr(owner, name, lambda *given, t=test: np.zeros_like(t(*given)))


@pytest.mark.parametrize("name", TESTS)
def test_no_bound_is_above_h(name, monkeypatch):
    alone(monkeypatch, name)
    sharp, first = 0, 12 * list(TESTS).index(name)
    for case in map(Case, range(first, first + 12)):
        with np.errstate(all="ignore"):
            sharp += check(case, case.enclosure(monkeypatch))
    assert sharp > 0  # or else a bound that is a little too high would pass


def check(case, tests):
    """Count the bounds that come within 2% of H."""
    boxes = case.boxes(tests.low, tests.high)
    share = np.clip(case.rng.uniform(-0.5, 1.5, (*boxes.low.shape, SAMPLES)), 0, 1)
    low, high = (end[..., None] for end in boxes)
    points = np.clip(low + share * (high - low), low, high)
    values = case.root_of_h(points)
    centre = case.root_of_h(low / 2 + high / 2).ravel()
    owner, target = np.indices(values[:, 0].shape).reshape(2, -1)
    each = values[owner, :, target]
    least, sharp = each.min(1), 0
    for goal in np.quantile(least[least < np.inf].astype(float), [0.3, 0.7]) * 1.001:
        verdict = tests.test(boxes, owner, target, goal)
        assert (verdict.lower <= least * (1 + 1e-7)).all(), case
        assert not (verdict.at_centre < centre * (1 - 1e-7)).any(), case
        rest = Interval(*(end[:, owner, None] for end in verdict.rest))
        kept = ((rest.low <= points[:, owner]) & (points[:, owner] <= rest.high)).all(0)
        assert (kept | (each >= goal * (1 - 1e-7))).all(), case
        sharp += np.count_nonzero((verdict.lower > 0.98 * least) & (least < np.inf))
    return sharp


@pytest.mark.parametrize("size", [1e-320, 1e-200, 1e-160, 1.0, 1e200])
def test_a_norm_neither_underflows_nor_overflows(size):
    with np.errstate(all="ignore"):
        assert norm(np.array([[3 * size, 4 * size]]))[0] / size == pytest.approx(5, rel=1e-3)
