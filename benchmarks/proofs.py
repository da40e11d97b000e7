"""The problems whose proofs are timed: a criterion, its candidates, and its optimum if known."""

import time
from functools import partial

import nist
import numpy as np
from cases import BOUNDS, NOMINAL, concentration, times
from timing import check, in_turn, table

import pyomo_design as od


def cubic(x1, x2, a, b):
    return a * x1 + a**3 * (1 - x1) + b * x2 + b**2 * (1 - x2)


def area(a, ke, ka):
    return a * (1 / ke - 1 / ka)


def decays(size):
    """Exponentials, and a constant if `size` is odd. Each parameter may halve or double."""
    nominal = dict(zip("akbqcm", [1, 0.1, 1, 1, 1, 10], strict=True))
    response = {
        2: lambda time, a, k: a * np.exp(-k * time),
        3: lambda time, a, k, b: a * np.exp(-k * time) + b,
        4: lambda time, a, k, b, q: a * np.exp(-k * time) + b * np.exp(-q * time),
        5: lambda time, a, k, b, q, c: a * np.exp(-k * time) + b * np.exp(-q * time) + c,
        6: lambda time, a, k, b, q, c, m: (
            a * np.exp(-k * time) + b * np.exp(-q * time) + c * np.exp(-m * time)
        ),
    }[size]
    nominal = dict(list(nominal.items())[:size])
    region = od.Box({name: (value / 2, 2 * value) for name, value in nominal.items()})
    criterion = od.ExtendedE(od.Regression(response, nominal), region, scale="nominal")
    return criterion, np.append(0, np.geomspace(0.01, 100, 60)), None


SECOND = od.Regression(cubic, {"a": 0.125, "b": 0.125}), od.Box({"a": (-3, 4), "b": (-2, 2)})
THIRD = od.Regression(concentration, NOMINAL), od.Box(BOUNDS)
FOURTH = (
    od.Regression(concentration, {"a": 0.773, "ke": 0.214, "ka": 2.09}),
    od.Box(dict.fromkeys(NOMINAL, (0, 5))),
)
CORNERS, HOURS = od.grid(x1=[0, 1], x2=[0, 1]), np.arange(161) / 10

EXAMPLES = {
    "Proof, example 2, eE": (od.ExtendedE(*SECOND), CORNERS, 0.00877859),
    "Proof, example 2, eG": (od.ExtendedG(*SECOND), CORNERS, 1 / 3),
    "Proof, example 3, eE": (od.ExtendedE(*THIRD), times(120), 0.278056),
    "Proof, example 3, ec": (od.ExtendedC(*THIRD, area), times(120), 2.16858e-4),
    "Proof, example 3, eG": (od.ExtendedG(*THIRD), times(120), None),
    "Proof, example 4, eE": (od.ExtendedE(*FOURTH), HOURS, 2.91383e-4),
    "Proof, example 4, eG": (od.ExtendedG(*FOURTH), HOURS, 0.247386),
}
GROWTH = {f"Proof, decays, {size} parameters": decays(size) for size in range(2, 7)}
NIST = {f"Proof, {name}": problem for name, *problem in nist.problems()}


def proof_and_solve(name):
    criterion, candidates, expected = (EXAMPLES | GROWTH)[name]
    solve = partial(od.optimize, criterion, candidates, prove=False)
    evaluate = partial(od.evaluate, criterion, solve().design, candidates=candidates)
    (solving, both, search), found = in_turn(solve, evaluate, partial(evaluate, prove=False))
    proved = found[1][0]
    check(found[0], expected or proved.value, 1e-5)
    proof = both - search
    return (
        f"{solving:.2g}",
        f"{proof:.2g}",
        f"{proof / solving:.2g}",
        f"{proved.lower / proved.value:.4f}",
    )


def once(name):
    """A row from one run of each, in CPU time, since some of these proofs take seconds."""
    criterion, candidates = NIST[name]
    start = time.process_time()
    design = od.optimize(criterion, candidates, prove=False).design
    solved = time.process_time()
    od.evaluate(criterion, design, candidates=candidates, prove=False)
    searched = time.process_time()
    found = od.evaluate(criterion, design, candidates=candidates)
    proof = time.process_time() - searched - (searched - solved)
    size = len(criterion.regression.parameters)
    return str(size), f"{solved - start:.2g}", f"{proof:.2g}", f"{found.lower / found.value:.4f}"


def main():
    columns = ["Solve, s", "Proof, s", "Proof / solve", "lower / value"]
    table(["Problem", *columns], EXAMPLES | GROWTH, proof_and_solve)
    table(["Problem", "Parameters", "Solve, s", "Proof, s", "lower / value"], NIST, once)


if __name__ == "__main__":
    main()
