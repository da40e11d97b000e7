"""Time a solve with NumPy's default threads against one thread, alone and beside a second process.

Each timing is a fresh process, since BLAS reads the environment when it is loaded.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import cases
from timing import check, in_turn, table

SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
NAMES = ("Quadratic, D, 11⁵ candidates",)
SPAWN = multiprocessing.get_context("spawn")
TURNS = 3


def timed(name, start):
    case = cases.CASES[name]()
    start.wait()
    (seconds,), (results,) = in_turn(case.ours)
    check(results, case.expected, case.tolerance)
    return seconds


def seconds(name, processes, *, pinned):
    for setting in SETTINGS:
        os.environ.pop(setting, None)
    os.environ.update(dict.fromkeys(SETTINGS, "1") if pinned else {})
    with SPAWN.Manager() as manager, ProcessPoolExecutor(processes, SPAWN) as pool:
        start = manager.Barrier(processes)
        return median(pool.map(timed, [name] * processes, [start] * processes))


def row(name):
    cells = []
    for processes in (1, 2):
        turns = [[seconds(name, processes, pinned=p) for p in (False, True)] for _ in range(TURNS)]
        default, single = map(median, zip(*turns, strict=True))
        cells.append(f"{default:.3g} s / {single:.3g} s = {default / single:.2f}")
    return cells


if __name__ == "__main__":
    table(["Default threads / one thread", "Alone", "Beside a second process"], NAMES, row)
