"""Standard problems of exact design, with their best known values."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

import pyomo_design as od


class Case(NamedTuple):
    """A linear model by its regressors, a number of runs, and perhaps the most runs at each row."""

    regressors: np.ndarray
    runs: int
    caps: np.ndarray | None = None
    grid: tuple[int, ...] = ()  # the number of levels of each factor, if they are even on [−1, 1]

    def solve(self, name, **options):
        rows = self.regressors
        model = od.Regression.linear(lambda row: list(rows[np.asarray(row, dtype=int)].T))
        criterion = {"D": od.DOptimal, "A": od.AOptimal, "I": od.IOptimal}[name](model)
        table = pd.DataFrame({"row": range(len(rows))})
        return od.optimize(criterion, table, runs=self.runs, constraints=self._capped, **options)

    def _capped(self, m):
        for row, cap in enumerate(() if self.caps is None else self.caps):
            m.n[row].setub(int(cap))


def quadratic(factors, runs):
    x = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=factors)))
    products = [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    return Case(np.column_stack([np.ones(len(x)), x, *products]), runs, grid=(3,) * factors)


def screening(factors, runs):
    x = np.array(list(itertools.product([-1.0, 1.0], repeat=factors)))
    return Case(np.c_[np.ones(len(x)), x], runs, grid=(2,) * factors)


def main_effects(levels, runs):
    x = np.array(list(itertools.product(*map(range, levels))))
    dummies = [np.eye(count)[column, 1:] for column, count in zip(x.T, levels, strict=True)]
    return Case(np.column_stack([np.ones(len(x)), *dummies]), runs)


def uniform(rows, parameters):
    rng, runs = np.random.default_rng(1), parameters * 3 // 2
    return Case(rng.random((rows, parameters)), runs, rng.integers(1, runs // 3 + 1, rows))


DISTINCT = Case(np.random.default_rng(0).standard_normal((200, 10)), 20, np.ones(200))

# For each: the case, and the best known values of D and I.
STANDARD = {
    "Quadratic on 3³, 10 runs": (quadratic(3, 10), 0.409535, 0.078397),
    "Quadratic on 3³, 14 runs": (quadratic(3, 14), 0.463045, 0.100545),
    "Quadratic on 3⁴, 17 runs": (quadratic(4, 17), 0.445152, 0.057188),
    "Quadratic on 3⁴, 24 runs": (quadratic(4, 24), 0.472416, 0.067923),
    "Quadratic on 3⁵, 26 runs": (quadratic(5, 26), 0.482469, 0.045524),
    "Main effects on 2¹¹, 12 runs": (screening(11, 12), 1.0, 1 / 12),
    "20 of 200 normal rows": (DISTINCT, 1.608892, 0.157487),
}

# For each: the case, and the criterion.
TO_PROVE = {
    "60 × 6": (uniform(60, 6), "D"),
    "60 × 6 under A": (uniform(60, 6), "A"),
    "80 × 8": (uniform(80, 8), "D"),
    "100 × 10": (uniform(100, 10), "D"),
    "20 of 200 normal rows": (DISTINCT, "D"),
    "50 × 12": (uniform(50, 12), "D"),
    "Quadratic on 3³, 14 runs": (quadratic(3, 14), "D"),
    "Main effects on 4 × 3 × 2 × 2, 12 runs": (main_effects([4, 3, 2, 2], 12), "D"),
}
