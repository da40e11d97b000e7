"""A square system of equations, solved stage by stage for many cases at once."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...expressions.derivatives import gradients
from ..function import slant
from .branch import Branch, Cases
from .equations import Equations
from .ordering import Block, blocks, some
from .recall import Recall
from .stage import Form, Gradients, Stage

_SLACK = 1e-11  # of a value's size and of the terms behind it: less does not break a bound
_ROOM = 1 << 22  # numbers held while one batch is solved
_PASSES = 8  # over a nonlinear block: Newton's steps, and the checks for a fold
_MOST_CASES = 1024  # in one batch. More fall out of the cache.
# Inputs to try if the model's own have no solution: shares of a range, or else multiples.
_OTHER_INPUTS = np.array([[0.5, 0.1, 0.9, 0.01], [1.0, 0.1, 10.0, 100.0]])


class Solution(NamedTuple):
    """The `values` of all variables, and for each case the first unknown not found, or −1."""

    values: Array
    unsolved: Array


class System:
    """The equations in the order of their solution. It holds only arrays.

    A case is a column with the values of the parameters, then those of the inputs. Its roots are
    followed from the *anchor*, which is solved from the model's own values: first to its inputs,
    and from there to its parameters. So a result does not depend on what else was asked.
    """

    def __init__(self, equations: Equations, nominal: Array) -> None:
        self._variables, self._outputs = equations.variables, np.array(equations.outputs)
        self._nominal, self._parameters = nominal[:, None], len(nominal)
        slopes = gradients(equations.residuals, equations.symbols)
        found = blocks(equations, slopes)
        self._constraints = {
            variable: names
            for block in found
            for names in [[equations.names[row] for row in block.rows]]
            for variable in block.unknowns
        }
        self._needed = _stages([block for block in found if block.needed], equations, slopes)
        self._stages = self._needed + _stages([b for b in found if not b.needed], equations, slopes)
        self.smooth = equations.smooth
        self._branches: dict[Stage, Branch] = {}
        self._origins = Recall()
        with np.errstate(all="ignore"):
            self._anchor = self._first_solution()

    @property
    def work(self) -> int:
        """About how many numbers are computed for the outputs of one case."""
        return sum(s.footprint * (1 if s.linear else _PASSES) for s in self._needed)

    @property
    def batch(self) -> int:
        """How many cases to solve at a time."""
        held = len(self._variables.names) * (1 + self._parameters)
        return int(
            np.clip(_ROOM // (held + max(s.footprint for s in self._stages)), 1, _MOST_CASES)
        )

    def outputs(self, cases: Array, slopes: bool) -> tuple[Array, Array]:
        """The outputs (r, 1, cases), or with `slopes` (r, 1 + p, cases); and what is unsolved."""
        values, unsolved = self._solve(cases, self._needed)
        if not slopes:
            return values[self._outputs, None], unsolved
        changes = np.zeros((len(values), self._parameters, cases.shape[1]))
        changes[: self._parameters] = np.eye(self._parameters)[:, :, None]
        for stage in self._needed:
            changes[stage.unknowns] = stage.changes(values, changes)
        return np.concatenate([values[self._outputs, None], changes[self._outputs]], 1), unsolved

    def possible(self, cases: Array) -> tuple[Array, Array]:
        """Which cases break no bound; and what is unsolved, in those cases."""
        values, unsolved = self._solve(cases, self._stages)
        variables = self._variables
        excess = np.maximum(variables.low[:, None] - values, values - variables.high[:, None])
        excess -= _SLACK * self._sizes(values)
        if len(doubtful := np.flatnonzero((excess > 0).any(0))):
            excess[:, doubtful] -= _SLACK * self._cancelled(values[:, doubtful])
        broken = (excess > 0).any(0)
        # A limit that is undefined is not met. An undefined output is the response's to report.
        limited = np.isfinite(variables.low) | np.isfinite(variables.high)
        undefined = np.isnan(values[limited]).any(0) & np.isfinite(values[self._outputs]).all(0)
        return ~(broken | undefined), np.where(broken, -1, unsolved)

    def margins(self, cases: Array) -> tuple[Array, Array]:
        """How far the cases are within each finite bound, or NaN. None counts as unsolved."""
        values = self._solve(cases, self._stages).values
        low, high = self._variables.low, self._variables.high
        slack = _SLACK * (self._sizes(values) + self._cancelled(values))
        above, below = values - low[:, None] + slack, high[:, None] - values + slack
        return np.r_[above[np.isfinite(low)], below[np.isfinite(high)]], np.full(len(cases.T), -1)

    def fault(self, variable: int) -> str:
        """What is wrong with the equations of an unknown that was not found."""
        stage = next(stage for stage in self._stages if variable in stage.unknowns)
        names = self._constraints[variable]
        unknowns = [
            self._variables.names[v] for v, own in self._constraints.items() if own is names
        ]
        return f"The equations {some(names)} for {some(unknowns)} have " + (
            "a singular Jacobian, and so no solution or many,"
            if stage.linear
            else "no solution that could be found, or only one with a singular Jacobian,"
        )

    def _solve(self, cases: Array, stages: list[Stage]) -> Solution:
        origins = self._anchor
        if self._branches and (cases[: self._parameters] != self._nominal).any():
            origins = self._origins.columns(self._at_nominal, cases[self._parameters :])
        solution = self._unsolved(cases)
        for stage in stages:
            self._advance(solution, stage, origins)
        return solution

    def _at_nominal(self, inputs: Array) -> Array:
        """The values for these inputs at the nominal parameters."""
        cases = np.concatenate([self._nominal.repeat(inputs.shape[1], 1), inputs])
        return self._solve(cases, self._stages).values

    def _unsolved(self, cases: Array) -> Solution:
        values = np.full((len(self._variables.names), cases.shape[1]), np.nan)
        values[: len(cases)] = cases
        return Solution(values, np.full(cases.shape[1], -1))

    def _advance(self, solution: Solution, stage: Stage, origins: Array) -> None:
        givens = solution.values[stage.givens]
        if stage.linear:
            unknowns, failed = stage.solve_linear(givens)
        else:
            origins = np.broadcast_to(origins, solution.values.shape)
            starts = Cases(origins[stage.givens], origins[stage.unknowns])
            unknowns = self._branches[stage].solve(givens, starts, self._lost(stage, givens))
            failed = np.isnan(unknowns) & np.isfinite(givens).all(0)
        solution.values[stage.unknowns] = unknowns
        if failed.any():
            first = failed.any(0) & (solution.unsolved < 0)
            solution.unsolved[first] = stage.unknowns[failed.argmax(0)[first]]

    def _lost(self, stage: Stage, givens: Array) -> Array:
        """The cases in which an unknown that this stage is given has broken its bounds."""
        variables, rows = self._variables, stage.givens[:, None]
        outside = (givens < variables.low[rows]) | (givens > variables.high[rows])
        return np.asarray((outside & (rows >= variables.given)).any(0))

    def _sizes(self, values: Array) -> Array:
        """The size of each value, or of what it is in the anchor, beside which it may be zero."""
        return np.asarray(abs(values) + np.nan_to_num(abs(self._anchor), posinf=0.0))

    def _cancelled(self, values: Array) -> Array:
        """The size of the terms whose rounding each value carries."""
        changes = np.zeros((len(values), 1, values.shape[1]))
        for stage in self._stages:
            changes[stage.unknowns] = stage.changes(values, changes, rounding=True)
        return np.nan_to_num(abs(changes[:, 0]), posinf=0.0)

    def _first_solution(self) -> Array:
        """The values of one case, solved from the model's own."""
        for inputs in self._anchor_inputs():
            solution = self._unsolved(np.append(self._nominal, inputs)[:, None])
            for stage in self._stages:
                if not stage.linear:
                    self._branches[stage] = self._branch(stage, solution.values[:, 0])
                self._advance(solution, stage, np.array(np.nan))
            if np.isfinite(solution.values[self._outputs]).all():
                break
        return solution.values

    def _anchor_inputs(self) -> list[Array]:
        """The model's own inputs, then others to fall back on."""
        variables, inputs = self._variables, slice(self._parameters, self._variables.given)
        low, high, own = variables.low[inputs], variables.high[inputs], variables.values[inputs]
        uneven, size = slant(len(own)), np.where(np.isfinite(own) & (own != 0), own, 1.0)
        others = [
            np.where(
                np.isfinite(high - low),
                low + (high - low) * share**uneven,
                np.clip(size * multiple * uneven, low, high),
            )
            for share, multiple in _OTHER_INPUTS.T
        ]
        return [np.where(np.isnan(own), others[0], own), *others]

    def _branch(self, stage: Stage, solved: Array) -> Branch:
        """A branch that starts from the model's values, or from the nearest `solved` relatives.

        In a discretized model, a relative is the same Var at the end of the element before.
        """
        variables, own = self._variables, stage.unknowns
        low, high = variables.low[own], variables.high[own]
        relatives = dict(zip(variables.families[stage.givens], solved[stage.givens], strict=True))
        neutral = np.where(np.isfinite(high - low), (low + high) / 2, np.clip(0, low + 1, high - 1))
        near = np.array([relatives.get(family, np.nan) for family in variables.families[own]])
        values = variables.values[own]
        guesses = np.c_[
            np.where(np.isnan(values), near, values), np.where(np.isnan(near), values, near)
        ]
        guesses = np.where(np.isnan(guesses), neutral[:, None], guesses)
        guesses = np.clip(guesses, low[:, None], high[:, None])
        distinct = 1 if (guesses[:, 0] == guesses[:, 1]).all() else 2
        return Branch(stage, low[:, None], high[:, None], guesses[:, :distinct])


def _stages(found: list[Block], equations: Equations, slopes: Gradients) -> list[Stage]:
    """The blocks in order, with the linear ones of one level and one form together."""
    groups: dict[tuple[int, Form, int], list[Block]] = {}
    for block in found:
        form = Form.of(block, equations, slopes)
        groups.setdefault((block.level, form, -1 if form.linear else block.rows[0]), []).append(
            block
        )
    return [Stage(groups[key], key[1], equations, slopes) for key in sorted(groups)]
