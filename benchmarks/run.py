"""Print the tables of docs/benchmarks.md: `python benchmarks/run.py [part of a case's name]`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for us and for every peer

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

import cases
import proofs

import pyomo_design as od

ROUNDS = 5


def in_turn(*jobs):
    """The median seconds and the results of each job. They take turns, after a round to warm up."""
    seconds, results = [[] for _ in jobs], [[] for _ in jobs]
    for _ in range(1 + ROUNDS):
        for job, times, found in zip(jobs, seconds, results, strict=True):
            start = time.perf_counter()
            found.append(job())
            times.append(time.perf_counter() - start)
    return [median(times[1:]) for times in seconds], results


def check(results, expected, tolerance):
    for result in results:
        if result.status != "optimal" or not abs(result.value / expected - 1) <= tolerance:
            raise SystemExit(f"Expected {expected}, but got\n{result}")


def peak_megabytes(name, side):
    """Of a fresh process that runs one side once."""
    case = cases.CASES[name]()
    getattr(case, side)()
    case.close()
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def against_peer(name):
    case = cases.CASES[name]()
    (ours, peer), (results, values) = in_turn(case.ours, case.peer)
    case.close()
    check(results, case.expected or values[0], case.tolerance)
    ratio, value = f"{peer / ours:.3g}× as fast", f"{values[0]:.6g}"
    if peer < ours:
        ratio = f"{ours / peer:.3g}× the time"
    if case.passes:
        peer = median(values)
        ratio, value = f"{ours / peer:.0f} passes", ""
    memory = (f"{apart(peak_megabytes, name, side):.0f}" for side in ("ours", "peer"))
    times = f"{ours:.3g}", f"{peer:.3g}"
    return case.peer_name, *times, ratio, f"{results[0].value:.6g}", value, " / ".join(memory)


def proof_and_solve(name):
    criterion, candidates, expected = (proofs.EXAMPLES | proofs.GROWTH)[name]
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


def by_method(name):
    criterion, candidates, expected = cases.BY_METHOD[name]
    solve = partial(od.optimize, criterion, candidates, prove=False)
    seconds, found = in_turn(*(partial(solve, method=m) for m in ("auto", "kelley", "level")))
    for results in found:
        check(results, expected, 1e-5)
    return [f"{len(r[0].history)}, {s:.2g} s" for r, s in zip(found, seconds, strict=True)]


def table(header, names, row):
    names = [name for name in names if " ".join(sys.argv[1:]) in name]
    if names:
        print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name in names:
        print("|", " | ".join([name, *row(name)]), "|", flush=True)


if __name__ == "__main__":
    columns = ["Peer", "Ours, s", "Peer, s", "Speed", "Our value", "Peer's value", "Peak MB"]
    table(["Problem", *columns], cases.CASES, against_peer)
    columns = ["Solve, s", "Proof, s", "Proof / solve", "lower / value"]
    table(["Problem", *columns], proofs.EXAMPLES | proofs.GROWTH, proof_and_solve)
    table(["Problem", "auto", "kelley", "level"], cases.BY_METHOD, by_method)
