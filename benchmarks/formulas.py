"""Time a formula against the same columns by hand: building the model, and its D-optimal design."""

import numpy as np
from timing import check, in_turn, table

import pyomo_design as od


def field():
    candidates = od.grid(
        x=np.linspace(-1, 1, 125_000), wet=[0, 1], soil=["clay", "loam", "peat", "sand"]
    )

    def columns(x, wet, soil):
        return [1, x, wet, x**2, soil == "loam", soil == "peat", soil == "sand", x * wet]

    return "x * wet + I(x**2) + soil", columns, candidates


def surface():
    def columns(u, v, w):
        return [1, u, v, w, u * v, u * w, v * w, u**2, v**2, w**2]

    formula = "(u + v + w)**2 + I(u**2) + I(v**2) + I(w**2)"
    return formula, columns, od.grid(**dict.fromkeys("uvw", np.linspace(-1, 1, 101)))


CASES = {"Two numbers and four levels": field, "Full quadratic in three factors": surface}


def row(name):
    formula, columns, candidates = CASES[name]()
    (ours, by_hand), (found, expected) = in_turn(
        lambda: od.optimize(
            od.DOptimal(od.Regression.from_formula(formula, candidates)), candidates
        ),
        lambda: od.optimize(od.DOptimal(od.Regression.linear(columns)), candidates),
        rounds=3,
    )
    check(found, expected[0].value, 1e-5)
    return f"{ours:.2f} s", f"{by_hand:.2f} s", f"{ours / by_hand:.1f}"


if __name__ == "__main__":
    table(["A million candidates", "`from_formula`", "`linear`", "Ratio"], CASES, row)
