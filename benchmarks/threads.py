"""Time a solve with NumPy's default threads against one thread, alone and beside a second process.

Each setting has two processes of its own, since BLAS reads the environment when it is loaded.
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from statistics import mean, median

import cases
from timing import ROUNDS, check, table

SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
NAMES = ("Quadratic, D, 11⁵ candidates",)


@cache
def case_of(name):
    return cases.CASES[name]()


def timed(name):
    case, start = case_of(name), time.perf_counter()
    result = case.ours()
    seconds = time.perf_counter() - start
    check([result], case.expected, case.tolerance)
    return seconds


def at_once(processes, name):
    solves = [process.submit(timed, name) for process in processes]
    return mean(solve.result() for solve in solves)


def warm_pair(stack, name, environment):
    for setting in SETTINGS:
        os.environ.pop(setting, None)
    os.environ.update(environment)
    spawn = multiprocessing.get_context("spawn")
    pair = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(2)]
    at_once(pair, name)
    return pair


def row(name):
    cells = []
    with ExitStack() as stack:
        pairs = [warm_pair(stack, name, each) for each in ({}, dict.fromkeys(SETTINGS, "1"))]
        for count in (1, 2):
            turns = [[at_once(pair[:count], name) for pair in pairs] for _ in range(ROUNDS)]
            default, single = map(median, zip(*turns, strict=True))
            cells.append(f"{default:.3g} s / {single:.3g} s = {default / single:.2f}")
    return cells


if __name__ == "__main__":
    table(["Default threads / one thread", "Alone", "Beside a second process"], NAMES, row)
