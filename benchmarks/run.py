"""Print the tables of docs/benchmarks.md: `python benchmarks/run.py [part of a case's name]`."""

from functools import partial
from statistics import median

import cases
import proofs
from timing import apart, check, in_turn, table

import pyomo_design as od


def peak_megabytes(name, side):
    """Of a fresh process that runs one side once."""
    case = cases.CASES[name]()
    getattr(case, side)()
    case.close()
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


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


def by_method(name):
    criterion, candidates, expected = cases.BY_METHOD[name]
    solve = partial(od.optimize, criterion, candidates, prove=False)
    seconds, found = in_turn(*(partial(solve, method=m) for m in ("auto", "kelley", "level")))
    for results in found:
        check(results, expected, 1e-5)
    return [f"{len(r[0].history)}, {s:.2g} s" for r, s in zip(found, seconds, strict=True)]


if __name__ == "__main__":
    columns = ["Peer", "Ours, s", "Peer, s", "Speed", "Our value", "Peer's value", "Peak MB"]
    table(["Problem", *columns], cases.CASES, against_peer)
    proofs.main()
    table(["Problem", "auto", "kelley", "level"], cases.BY_METHOD, by_method)
