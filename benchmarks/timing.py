"""What the benchmarks share: timing in turns, checks, and tables."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

ROUNDS = 5


def in_turn(*jobs, rounds=ROUNDS):
    """The median seconds and the results of each job. They take turns, after a round to warm up."""
    seconds, results = [[] for _ in jobs], [[] for _ in jobs]
    for _ in range(1 + rounds):
        for job, times, found in zip(jobs, seconds, results, strict=True):
            start = time.perf_counter()
            found.append(job())
            times.append(time.perf_counter() - start)
    return [median(times[1:]) for times in seconds], results


def check(results, expected, tolerance):
    for result in results:
        if result.status != "optimal" or not abs(result.value / expected - 1) <= tolerance:
            raise SystemExit(f"Expected {expected}, but got\n{result}")


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def table(header, names, row):
    names = [name for name in names if " ".join(sys.argv[1:]) in name]
    if names:
        print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name in names:
        print("|", " | ".join([name, *row(name)]), "|", flush=True)
