"""What the driver asks of a criterion: its value at a design, and cuts t ≤ h·w + intercept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..points import Measure, Points
from ..proof.branching import Budget

Record = Mapping[str, Any]
"""What a cut can be rebuilt from, as lists and numbers."""

Peaks = Callable[[Callable[[Points], Array]], Points]
"""Finds the local maxima of a function of the factors in a continuous space."""


@dataclass(frozen=True, eq=False)
class Context:
    """What a criterion is bound to for the length of one call."""

    points: Points  # the candidates, or the support of a design to evaluate
    has_candidates: bool = True
    runs: float = 1.0  # among which information from earlier work is shared
    seed: int = 0
    effort: float = 1.0
    clock: Clock = field(default_factory=Clock)
    executor: Executor | None = None
    optimum: Callable[[Any], float] | None = None  # of any criterion, on the same candidates
    peaks: Peaks | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(ABC):
    """A linear function that is nowhere below the criterion. `Oracle.rows` gives its h.

    `theta` and `nominal` are the parameter values that it stands for, if any.
    """

    intercept: float = 0.0
    theta: Array | None = None
    nominal: Array | None = None
    covered: ClassVar[bool] = False  # by the oracle's nonlinear bounds

    @abstractmethod
    def record(self) -> Record: ...


class Degeneracy(NamedTuple):
    """Why a design scores zero: it has no weight on the points that are `informative`."""

    informative: Callable[[Points], Array]
    reason: str
    cut: Cut


class Assessment(NamedTuple):
    """The value of a design, and cuts. The first is tight at the design, unless the value is 0."""

    value: float
    cuts: list[Cut]
    degeneracy: Degeneracy | None = None


class Proof(NamedTuple):
    """A lower bound of the value, or an assessment that found a lower value than was claimed."""

    lower: float | None
    correction: Assessment | None = None


@dataclass(frozen=True, eq=False)
class MatrixBound:
    """Σ wᵢ·Fᵢ'Fᵢ − t·CC' + `filler` is positive semidefinite, for each of k matrices."""

    roots: Array  # F, (k, n, r, p)
    targets: Array  # C, (k, p, q)
    filler: Array  # (k, p, p), what is known, plus the identity where nothing informs
    cuts: Callable[[Array], list[Cut]]  # from the dual matrices (k, p, p)


class Expansion(NamedTuple):
    """Smooth concave functions of n weights, to second order."""

    values: Array  # (j,)
    gradients: Array  # (j, n)
    curvature: Callable[[Array], Array]  # minus the Hessian of a weighted sum of them, (n, n)
    cuts: Callable[[Array], list[Cut]]  # the tangents of those with a positive weight


NonlinearBound = MatrixBound | Callable[[Array], Expansion]
"""A bound on t that is not linear in the weights, for an interior-point step."""


class InformationModel(NamedTuple):
    """A criterion as a formula in M = known + Σ wᵢ·Fᵢ'Fᵢ at k nominal values, for rank-one updates.

    Without `targets` it is the geometric mean of det(M)^(1/p) under the `probabilities`. With them
    it is one over the mean of trace(C'M⁻C).
    """

    slopes: Array  # F, (k, n, r, p)
    known: Array  # (p, p)
    targets: Array | None  # C, (k, p, q)
    probabilities: Array  # (k,)


class Oracle(ABC):
    """A criterion bound to a context."""

    basis = "found by search"
    """How a value that is not proved came about, for the report."""

    opaque: str | None = None
    """Why no value can be proved, if some function is a black box."""

    fewest_points = 1
    """Every design on fewer points scores zero."""

    parameters: tuple[str, ...] = ()
    """The names of a cut's parameter values, if they are not the regression's."""

    pairs = False
    """Whether a cut stands for a nominal value that varies, besides its parameter value."""

    exhaustive = False
    """Whether a light assessment is as good as a thorough one."""

    @abstractmethod
    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        """The value, never too low, and cuts. A thorough search is worth trusting."""

    @abstractmethod
    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        """The coefficients h of the cuts at the points, (cuts, n)."""

    @abstractmethod
    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        """Cuts that are valid for this criterion, rebuilt from records, or None where none is."""

    def mix(self, cuts: Sequence[Cut], shares: Array, points: Points) -> Array:
        """shares @ rows, for many points."""
        return sum(
            (s * self.rows([cut], points)[0] for s, cut in zip(shares, cuts, strict=True)),
            np.zeros(points.size),
        )

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        """Try to show that the true value is at least `value`·(1 − `gap`)."""
        return Proof(None)

    def nonlinear_bounds(self, points: Points) -> list[NonlinearBound]:
        """Bounds that describe the criterion on these points better than its cuts."""
        return []

    def information_model(self, points: Points) -> InformationModel | None:
        """The criterion on these points as such a formula, if it is one."""
        return None

    def sharpen(self, cuts: Sequence[Cut], shares: Array) -> list[Cut]:
        """More cuts, guessed from those that bind and their multipliers."""
        return []

    def defect(self, measure: Measure) -> Array:
        """The part of what has to be estimated that a singular design leaves out."""
        return np.zeros(0)

    def nearby(self, one: Cut, other: Cut) -> bool:
        """Whether two cuts stand for about the same parameter values."""
        return bool(np.all(one.theta == other.theta) and np.all(one.nominal == other.nominal))
