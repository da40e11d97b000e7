"""Whole runs: how soon the best known designs are found, and which are proved best.

    python benchmarks/exact.py [part of a name]

pyoptex is compared if it is installed. It needs pandas 2, so give it an environment of its own.
"""

import resource
import time
from importlib.util import find_spec

import numpy as np
from exact_problems import STANDARD, TO_PROVE, Case
from timing import apart, table

SECONDS = 1.0  # that a peer may take
DIGITS = 5.1e-7  # to which the best known values are given


def value_of(name, rows, index):
    matrix = rows[index].T @ rows[index] / len(index)
    if np.linalg.matrix_rank(matrix) < len(matrix):
        return 0.0
    if name == "D":
        return np.linalg.det(matrix) ** (1 / len(matrix))
    return len(rows) / np.einsum("np,pn->", rows, np.linalg.solve(matrix, rows.T))


def fedorov(case, name, rng):
    """From random runs, make the best swap until none gains."""
    rows = case.regressors
    index, moments = rng.choice(len(rows), case.runs, replace=False), rows.T @ rows
    for _ in range(10 * case.runs):
        solved = rows @ np.linalg.inv(rows[index].T @ rows[index] + 1e-8 * np.eye(rows.shape[1]))
        own, shared = (solved * rows).sum(1), solved[index] @ rows.T
        kept, grown = 1 - own[index, None], 1 + own
        ratios = kept * grown + shared**2
        gains = ratios - 1
        if name == "I":
            weighted = solved @ moments
            sizes = (weighted * solved).sum(1)
            gains = kept * sizes + 2 * shared * (weighted[index] @ solved.T)
            gains = (gains - grown * sizes[index, None]) / np.where(ratios > 1e-8, ratios, np.inf)
        if case.caps is not None:
            gains[:, np.bincount(index, minlength=len(rows)) >= case.caps] = 0.0
        if gains.max() < 1e-9:
            break
        out, into = np.unravel_index(gains.argmax(), gains.shape)
        index[out] = into
    return value_of(name, rows, index)


def pyoptex(case, name):
    """One start of its coordinate exchange, as a function. Its I gets the exact moments."""
    from pyoptex.doe import fixed_structure as peer
    from pyoptex.doe.fixed_structure import metric, optimize

    rows, levels = case.regressors, np.linspace(-1, 1, case.grid[0])

    def index(runs):
        return np.ravel_multi_index(levels.searchsorted(runs - 1e-9).T, case.grid)

    class ExactI(metric.Iopt):
        def preinit(self, parameters):
            self.moments = rows.T @ rows / len(rows)

    factors = [peer.Factor(f"x{number}", levels=list(levels)) for number in range(len(case.grid))]
    aim = metric.Dopt() if name == "D" else ExactI()
    functions = peer.default_fn(factors, aim, lambda runs: rows[index(runs)])
    parameters = peer.create_parameters(factors, functions, case.runs)
    aim.preinit(parameters)
    optimize.optimize(parameters)  # to compile it
    return lambda: value_of(name, rows, index(optimize.optimize(parameters)[0]))


def restarted(attempt):
    """The best value of as many attempts as fit in the time."""
    best, end = 0.0, time.process_time() + SECONDS
    while time.process_time() < end:
        best = max(best, attempt())
    return best


def reaching(label):
    problem, name = label.rsplit(", ", 1)
    case, best = STANDARD[problem][0], STANDARD[problem][1 + "DI".index(name)]
    reached, start, rng = [], time.process_time(), np.random.default_rng(0)

    def watch(row):
        if row.value >= best - DIGITS:
            reached.append(time.process_time() - start)

    result = case.solve(name, callback=watch)
    seconds = time.process_time() - start
    return [
        f"{best:.6f}",
        f"{result.value:.6f}",
        f"{reached[0]:.2f}" if reached else "never",
        f"{restarted(lambda: fedorov(case, name, rng)):.6f}",
        f"{restarted(pyoptex(case, name)):.6f}" if case.grid and find_spec("pyoptex") else "",
        f"{result.status}, {seconds:.1f}",
        f"{result.gap:.1%}",
    ]


def proving(label):
    (case, name), start = TO_PROVE[label], time.process_time()
    result = case.solve(name)
    seconds = time.process_time() - start
    return [f"{result.value:.6f}", result.status, f"{result.gap:.1%}", f"{seconds:.1f}"]


def large(label):
    case, shown = Case(np.random.default_rng(0).standard_normal((100_000, 20)), 40), []
    start = time.process_time()
    result = case.solve("D", callback=lambda row: shown.append((row, time.process_time() - start)))
    first, seconds = next(each for each in shown if each[0].value > 0)
    return [
        f"{first.value:.4f}, {seconds:.1f}",
        f"{result.value:.4f}, {time.process_time() - start:.1f}",
        f"{result.gap:.1%}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    ]


if __name__ == "__main__":
    print(f"Times are seconds of processor time. A peer restarts for {SECONDS:g} s.")
    table(
        ["Problem", "Best known", "Found", "After", "Fedorov", "pyoptex", "End", "Gap"],
        [f"{problem}, {name}" for problem in STANDARD for name in "DI"],
        reaching,
    )
    table(["To prove", "Value", "Status", "Gap", "Seconds"], TO_PROVE, proving)
    table(
        ["Large", "First design", "End", "Gap", "MB"],
        ["100,000 × 20 in 40 runs"],
        lambda label: apart(large, label),
    )
