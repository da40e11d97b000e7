"""One step of the solution of a system: equations, their unknowns, and what they are given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...expressions.derivatives import magnitudes
from ...expressions.graph import Symbol, ancestry
from ...expressions.layers import Layers
from .equations import Equations
from .matrices import Pattern, probe, summing
from .ordering import Block

Gradients = Sequence[Mapping[int, Symbol]]
"""For each equation, its derivatives in the variables that it holds."""


class Form(NamedTuple):
    """Whether a block is linear in its unknowns, and the places of its Jacobian's entries."""

    linear: bool
    places: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, block: Block, equations: Equations, gradients: Gradients) -> "Form":
        column = {variable: number for number, variable in enumerate(block.unknowns)}
        entries = {
            (number, column[variable]): slope
            for number, row in enumerate(block.rows)
            for variable, slope in gradients[row].items()
            if variable in column
        }
        own = {equations.symbols[variable].position for variable in column}
        return cls(own.isdisjoint(ancestry(list(entries.values()))), tuple(sorted(entries)))


class Stage:
    """Blocks of one form that do not depend on each other, or a single nonlinear block.

    `unknowns` and `givens` are numbers of variables. Their values are arrays with a row for each
    variable and a column for each case.
    """

    def __init__(
        self, blocks: Sequence[Block], form: Form, equations: Equations, gradients: Gradients
    ) -> None:
        self.linear = form.linear
        places = np.array(form.places)
        self.pattern = Pattern(places[:, 0], places[:, 1], len(blocks[0].rows))
        # The blocks vary fastest, so that a reshape turns them into more cases of one block.
        rows: list[int] = np.array([block.rows for block in blocks]).T.ravel().tolist()
        self.unknowns = np.array([block.unknowns for block in blocks]).T.ravel()
        held = {variable for row in rows for variable in gradients[row]}
        self.givens = np.array(sorted(held.difference(self.unknowns.tolist())), dtype=int)
        symbols = [equations.symbols[variable] for variable in (*self.givens, *self.unknowns)]
        residuals = [equations.residuals[row] for row in rows]
        entries = [gradients[b.rows[i]][b.unknowns[j]] for i, j in form.places for b in blocks]
        self._equations = self._with_sizes = Layers([*residuals, *entries], symbols)
        if not form.linear:
            sizes = magnitudes(residuals, symbols[len(self.givens) :])
            self._with_sizes = Layers([*residuals, *entries, *sizes], symbols)
        below = [] if form.linear else _denominators(residuals, symbols[len(self.givens) :])
        self._denominators = Layers(below, symbols) if below else None
        self._entries = len(entries)
        outside = set(self.givens.tolist())
        links = [(n, v) for n, row in enumerate(rows) for v in gradients[row] if v in outside]
        self._slopes = Layers([*entries, *(gradients[rows[n]][v] for n, v in links)], symbols)
        targets, self._sources = np.array(links, dtype=int).reshape(-1, 2).T
        self._row_sums = summing(targets, len(rows))
        self._probe = probe(len(rows))[:, None]

    @property
    def footprint(self) -> int:
        """About how many numbers one case takes while it is solved."""
        blocks = len(self.unknowns) // self.pattern.size
        return max(len(self._with_sizes), len(self._slopes)) + blocks * self.pattern.footprint

    def evaluate(self, givens: Array, unknowns: Array) -> tuple[Array, Array]:
        """The residuals and the Jacobian's entries."""
        rows = self._equations(givens, unknowns)
        return rows[: len(self.unknowns)], rows[len(self.unknowns) :]

    def evaluate_with_sizes(self, givens: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        """The same for a nonlinear block, and the size of the terms in each residual."""
        rows, size = self._with_sizes(givens, unknowns), len(self.unknowns)
        return rows[:size], rows[size : size + self._entries], rows[size + self._entries :]

    def sides(self, givens: Array, unknowns: Array) -> Array:
        """On which side of each of its poles a nonlinear block is: the denominators' signs."""
        if self._denominators is None:
            return np.zeros((0, givens.shape[1]))
        return np.asarray(np.sign(self._denominators(givens, unknowns)))

    def signs(self, givens: Array, unknowns: Array) -> Array:
        """What stays the same along a branch: the `sides`, and the determinant's sign."""
        determinant = self.pattern.signs(self.evaluate(givens, unknowns)[1])
        return np.vstack([self.sides(givens, unknowns), determinant])

    def solve_linear(self, givens: Array) -> tuple[Array, Array]:
        """The unknowns, and which of them are NaN because a Jacobian is singular."""
        residuals, entries = self.evaluate(givens, np.zeros((len(self.unknowns), 1)))
        unknowns = self._solve(entries, 0.0 - residuals[:, None])[:, 0]
        singular = np.isnan(unknowns)
        if singular.any():
            singular &= np.isfinite(residuals).all(0) & np.isfinite(entries).all(0)
        return unknowns, singular

    def changes(self, values: Array, changes: Array, *, rounding: bool = False) -> Array:
        """How the unknowns follow the `changes` (variables, k, cases) of the givens.

        This is the implicit function theorem. `values` holds all variables, at a solution. With
        `rounding`, each equation is also disturbed by the size of its given terms.
        """
        rows = self._slopes(values[self.givens], values[self.unknowns])
        entries, partials = rows[: self._entries], rows[self._entries :, None]
        moved = changes[self._sources]
        terms = partials * moved
        if np.isnan(terms.sum()):  # What does not move has no effect, even under a root at zero.
            terms[(moved == 0) | (partials == 0)] = 0.0
        shape = (len(self.unknowns), *changes.shape[1:])
        right = (self._row_sums @ terms.reshape(len(terms), shape[1] * shape[2])).reshape(shape)
        if rounding:
            sizes = np.nan_to_num(abs(partials[:, 0] * values[self._sources]), posinf=0.0)
            right += (self._probe * (self._row_sums @ sizes))[:, None]
        return self._solve(entries, -right)

    def _solve(self, entries: Array, right: Array) -> Array:
        size, (rows, sides, cases) = self.pattern.size, right.shape
        blocks = rows // size
        right = right.reshape(size, blocks, sides, cases).transpose(0, 2, 1, 3)
        solution = self.pattern.solve(
            entries.reshape(-1, blocks * cases), right.reshape(size, sides, -1)
        )
        solution = solution.reshape(size, sides, blocks, cases).transpose(0, 2, 1, 3)
        return solution.reshape(rows, sides, cases)


def _denominators(residuals: Sequence[Symbol], unknowns: Sequence[Symbol]) -> list[Symbol]:
    """The factors that the residuals are divided by, as far as they hold these unknowns."""
    graph = residuals[0].graph
    moving, waiting, found = {unknown.position for unknown in unknowns}, [], set()
    for position in ancestry(residuals):
        operation, arguments, _ = graph.nodes[position]
        if not moving.isdisjoint(arguments):
            moving.add(position)
        if operation == "divide":
            waiting.append(arguments[1])
        elif operation == "power" and (Symbol(graph, arguments[1]).constant or 0) < 0:
            waiting.append(arguments[0])
    seen = set(waiting)
    for position in waiting:
        operation, arguments, _ = graph.nodes[position]
        if operation in ("multiply", "power"):
            factors = set(arguments if operation == "multiply" else arguments[:1])
            waiting += factors - seen
            seen |= factors
        elif position in moving:
            found.add(position)
    return [Symbol(graph, position) for position in sorted(found)]
