"""Branch and bound on a classical criterion itself, many nodes at a time."""

import hashlib

import numpy as np

from ...arrays import Array
from ...control import Clock
from ...formulation.allocation import information_model
from ...formulation.problem import Point, Problem
from ..cutting.incumbent import Incumbent, Solution
from ..master.master import Master
from .information import Information
from .nodes import Nodes, Relaxed, Store
from .symmetry import Symmetry

_MOST_CANDIDATES, _MOST_ROWS, _MOST_RUNS = 5000, 100, 1000
_MOST_PRODUCTS = 8_000_000  # numbers in the matrices of all the candidates
_BATCH = 30_000  # counts in the nodes that are relaxed together, so that they stay in the cache
_ROOT_STEPS = 50
_ROUNDS = (3, 4, 6)  # steps, after each of which the nodes that are decided leave
_MARGIN = 1e-9  # by which, relatively, a node must be able to beat the best design
# The work of a step: in all, and for each node's counts, matrices and their entries.
_STEP, _COUNT, _MATRIX, _ENTRY = 1.5e-4, 1.7e-8, 7e-7, 2.7e-8
_SLOT, _PROBE = 4e-9, 1e-3  # the same for a slot of the store, and for scoring a design truly


class Tree:
    """It keeps nothing of a run, so a later solve of the same problem can go on with it.

    Its designs lie on some `columns`. No other design beats the `leader`, the best that it knows.
    """

    def __init__(
        self, relaxed: Relaxed, root: Nodes, columns: Array, steps: Array, leader: Point
    ) -> None:
        self._relaxed, self._columns, self._steps, self._leader = relaxed, columns, steps, leader
        self._store = Store(root)
        traits = np.concatenate([root.low, root.high, relaxed.prices[None], relaxed.rows])
        self._symmetry = Symmetry(relaxed.information, traits)
        self.work, self.nodes = 0.0, 0

    @classmethod
    def of(cls, master: Master, potentials: Array, best: Solution) -> "Tree | None":
        """The tree of a problem that maximises one t over whole weights, if it has a formula.

        `potentials` bound the objective of the designs that have a run at each candidate.
        """
        problem, capacity = master.problem, master.problem.capacity
        mattering = (potentials > best.value) | (problem.weights.low > 0)
        mattering[best.point.index] = True
        columns = np.flatnonzero(mattering)
        steps, size = problem.weights.step[columns], len(columns)
        if not (capacity and 0 < size <= _MOST_CANDIDATES and _suits(problem)):
            return None
        oracle, allocation = master.oracles[0], problem.terms[0].allocation
        information = Information.of(oracle, allocation.take(columns), steps, master.total)
        prices = capacity.prices[columns] * steps
        prices, budget = prices / prices.min(), capacity.budget / prices.min()
        if information is None or not information.exact or budget > _MOST_RUNS:
            return None
        if size * information.known.size > _MOST_PRODUCTS:
            return None
        low = np.ceil(problem.weights.low[columns] / steps - 1e-9)
        high = np.floor(np.minimum(problem.limits[columns] / steps, budget / prices) + 1e-9)
        if (relaxed := _relaxed(problem, columns, information, prices, budget)) is None:
            return None
        multipliers = np.zeros((1, len(relaxed.rows)))
        root = Nodes(low[None], high[None], high[None], multipliers, np.full(1, np.inf))
        return cls(relaxed, root, columns, steps, best.point)

    @property
    def bound(self) -> float:
        """On the criterion, over all the designs."""
        return float(max(self._store.bound, self._cutoff))

    @property
    def finished(self) -> bool:
        return self._store.bound <= self._cutoff

    def resume(self, incumbent: Incumbent) -> None:
        """Begin a later solve."""
        incumbent.probe(self._leader)
        self.work = 0.0

    def grow(self, work: float, incumbent: Incumbent, rel_gap: float, clock: Clock) -> None:
        """Branch for so much work, or until the gap is closed."""
        relaxed, end, batch = self._relaxed, self.work + work, max(8, _BATCH // len(self._columns))
        self._follow(incumbent)
        while True:
            slots, nodes = self._store.next(batch, self._cutoff)
            self.work += _SLOT * len(self._store)
            leaves, nodes = _parted(relaxed.propagated(nodes))
            later, nodes = _parted(self._bounded(relaxed.revived(nodes)))
            self._offer(np.concatenate([leaves, later]), incumbent)
            self._store.replace(slots, self._children(nodes), self._cutoff)
            self.nodes += len(slots)
            if self.work >= end or clock.expired or self.bound <= self._cutoff * (1 + rel_gap / 2):
                return

    @property
    def _cutoff(self) -> float:
        return float(self._leader.others[0] * (1 + _MARGIN))

    def _follow(self, incumbent: Incumbent) -> None:
        if (best := incumbent.best) and best.point.others[0] > self._leader.others[0]:
            self._leader = best.point

    def _bounded(self, nodes: Nodes) -> Nodes:
        """The nodes that stay open after their relaxations, with narrower counts."""
        relaxed, cutoff, decided = self._relaxed, self._cutoff, [nodes.take(np.zeros(0, dtype=int))]
        for steps in _ROUNDS if self.nodes else (_ROOT_STEPS,):
            if not len(nodes.bounds):
                break
            self.work += (steps + 2) * (_STEP + len(nodes.bounds) * self._node_work)
            nodes, values = relaxed.improved(nodes, steps, cutoff)
            # Where a fractional design beats the cutoff, no further step would close the node.
            staying = (nodes.bounds > cutoff) & (values > cutoff) & (not len(relaxed.rows))
            decided.append(nodes.take(staying))
            nodes = nodes.take((nodes.bounds > cutoff) & ~staying)
            nodes = nodes._replace(counts=np.clip(nodes.counts, nodes.low, nodes.high))
        return relaxed.propagated(Nodes.joined([*decided, nodes]))

    @property
    def _node_work(self) -> float:
        known, size = self._relaxed.information.known, len(self._columns)
        counts = size * (1 + known.size / 200 + len(self._relaxed.rows) ** 0.3)
        return float(_COUNT * counts + _MATRIX * len(known) + _ENTRY * known.size)

    def _offer(self, counts: Array, incumbent: Incumbent) -> None:
        """Have the designs scored truly that seem to beat the leader."""
        if not len(counts):
            return
        _, slopes, constants = self._relaxed.information.tangents(counts)
        values = np.einsum("bn,bn->b", slopes, counts) + constants
        for number in np.argsort(-values):
            if values[number] <= self._cutoff:
                break
            support = np.flatnonzero(counts[number])
            weights = (counts[number] * self._steps)[support]
            incumbent.probe(Point(self._columns[support], weights, np.zeros(1)))
            self._follow(incumbent)
            self.work += _PROBE

    def _children(self, nodes: Nodes) -> Nodes:
        """Each node split at its largest free count: above a number, or not on all its orbit."""
        low, high, each = nodes.low, nodes.high, np.arange(len(nodes.bounds))
        counts = np.fmin(np.fmax(nodes.counts, low), high)
        chosen = np.where(low < high, counts - low, -1.0).argmax(1)
        split = np.minimum(np.floor(counts), high - 1)[each, chosen]
        above = low.copy()
        above[each, chosen] = split + 1
        orbits = self._symmetry.orbits(low, high, chosen)
        below = np.where(orbits, split[:, None], high)
        return Nodes.joined([nodes._replace(low=above), nodes._replace(high=below)])


def _suits(problem: Problem) -> bool:
    """Whether the objective rises with one t, and there is nothing else but whole weights."""
    if len(problem.terms) != 1 or len(problem.others.low) != 1 or problem.floors.any():
        return False
    last = np.arange(len(problem.mixing)) == len(problem.names)
    whole = problem.weights.step[problem.weights.high > 0].all()
    return bool(whole and problem.on_t[-1, 0] > 0 and not problem.priced(1.0 * last).any())


def fingerprint(master: Master) -> bytes:
    """The same for two problems only if a tree of one holds for the other."""
    problem, digest = master.problem, hashlib.sha256()
    everything = np.arange(problem.points.size)
    model = information_model(master.oracles[0], problem.terms[0].allocation)
    arrays = [*problem.entries(everything), problem.row_low, problem.row_high, *problem.weights]
    for array in [*arrays, *(model or ())]:
        digest.update(repr(np.shape(array)).encode())
        digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    return digest.digest()


def _parted(nodes: Nodes) -> tuple[Array, Nodes]:
    """The counts of the nodes that are one design, and the other nodes."""
    single = (nodes.low == nodes.high).all(1)
    return nodes.low[single], nodes.take(~single)


def _relaxed(
    problem: Problem,
    columns: Array,
    information: Information,
    prices: Array,
    budget: float,
) -> Relaxed | None:
    """The relaxation with those rows that neither the budget nor the bounds stand for."""
    rows, places, entries = problem.entries(columns)
    lengths = np.bincount(rows, minlength=len(problem.mixing))[:-1]
    # Problem.limits holds the rows that only cap one weight.
    sums = np.bincount(rows, entries, len(problem.mixing))[:-1]
    single = (np.bincount(problem.direct.indices, minlength=len(sums) + 1) == 1)[:-1]
    floorless = np.where(sums > 0, problem.row_low <= 0, problem.row_high >= 0)
    capping = single & floorless & ~problem.mixing[:-1].any(1)
    if len(kept := np.flatnonzero((lengths > 0) & ~capping)) > _MOST_ROWS:
        return None
    matrix, inside = np.zeros((len(kept), len(columns))), np.isin(rows, kept)
    np.add.at(matrix, (np.searchsorted(kept, rows[inside]), places[inside]), entries[inside])
    matrix *= problem.weights.step[columns]
    units = abs(matrix).max(1) + 1e-300
    matrix, low, top = (matrix.T / units).T, problem.row_low[kept], problem.row_high[kept]
    low, top = low / units, top / units
    shares = prices / prices.max()
    spending = np.isclose(matrix, shares, rtol=1e-12, atol=0).all(1)
    spending &= np.isclose(top * prices.max(), budget, rtol=1e-12, atol=0)
    exactly = bool((spending & (low == top)).any())
    side = ~(spending & ((low == top) | (low <= 0)))
    return Relaxed(information, prices, budget, exactly, matrix[side], low[side], top[side])
