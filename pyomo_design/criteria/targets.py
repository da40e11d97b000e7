"""What a criterion wants to know precisely: the parameters, a function of them, or the response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, tables
from ..arrays import Array, batches, smallest, squares
from ..errors import InputError
from ..expressions import from_pyomo
from ..points import NOWHERE, Measure, Points
from ..regions import Box
from ..regression import Regression
from ..responses.definition import UserFunction, argument_names
from ..responses.function import Scope, outputs
from ..responses.standardized import Standardized
from ..responses.traced import Trace, Traced
from ..search.spectrum import Spectrum
from .oracle import Context, Peaks


@dataclass(eq=False)
class Targets:
    """A quantity of interest and its points. At each, the target C holds its derivatives.

    `complete` says that a design must determine every parameter. With `shares`, the points
    count as one target, their mean. With `peaks` they stand for a continuous space, and grow.
    """

    quantity: Standardized
    over: Points = NOWHERE
    complete: bool = False
    shares: Array | None = None
    peaks: Peaks | None = None
    _cache: tuple[bytes, Array] | None = None

    @property
    def opaque(self) -> str | None:
        return self.quantity.function.opaque

    @property
    def growing(self) -> bool:
        return self.peaks is not None

    def __call__(self, nodes: Array) -> Array:
        """The targets (k, x, p, q) at k nominal values."""
        if self._cache is None or self._cache[0] != nodes.tobytes():
            if self.shares is None:
                slopes = self.quantity.sensitivities(nodes, self.over)
            else:
                parts = batches(len(nodes), self.over.size * nodes.shape[1], 1 << 22)
                slopes = np.concatenate([self._mean(nodes[part], self.shares) for part in parts])
            self._cache = (nodes.tobytes(), slopes.mT)
        return self._cache[1]

    def _mean(self, nodes: Array, shares: Array) -> Array:
        """A root (k, 1, q, p) of the mean of F'F."""
        roots = self.quantity.sensitivities(nodes, self.over) * np.sqrt(shares)[:, None, None]
        stacked = roots.reshape(len(nodes), -1, nodes.shape[1])
        return np.asarray(np.linalg.qr(stacked, mode="r"))[:, None]

    def leaders(self, values: Array) -> Array:
        """Targets with low values, in different parts of the space; the lowest first."""
        size = len(self.quantity.parameters)
        if len(values) <= 4 * size:
            return smallest(values, len(values))
        centres = self.over.coordinates[self.over.scattered(4 * size)]
        return self.over.leaders(-values, np.arange(len(values)), centres)

    def grow(self, measure: Measure, nodes: Array, spectrum: Spectrum) -> bool:
        """Add the points of a continuous space where the variance peaks. Say if any were added."""

        def variance(points: Points) -> Array:
            slopes = self.quantity.sensitivities(nodes[:8], points)
            return np.asarray(squares(slopes @ spectrum.whitener[:8, None]).sum(2).max(0))

        return self.add_peaks(variance)

    def add_peaks(self, function: Callable[[Points], Array]) -> bool:
        if self.peaks is not None:
            self.over, self._cache = self.over.join(self.peaks(function)), None
        return self.growing


class _Identity(Traced):
    """A search evaluates it at every step, where running the tape would cost more than the work."""

    def values(self, theta: Array, points: Points) -> Array:
        return theta[:, None]

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        return theta[:, None], np.eye(theta.shape[1])[None, None].repeat(len(theta), 0)


def of_parameters(regression: Regression, scope: Scope, scale: Array | None) -> Targets:
    """The parameters themselves, in units of `scale`, or of the nominal values where it is None."""
    names = regression.parameters
    identity = _Identity(Trace(lambda **values: list(values.values()), names, ()), scope)

    def unit(nominals: Array, points: Points) -> Array:
        return abs(nominals[:, None]) if scale is None else scale[None, None]

    return Targets(
        Standardized(identity, names, "θ", unit, steady=scale is not None), complete=True
    )


def function_of_interest(regression: Regression, g: Any, what: str = "g") -> UserFunction:
    """`g`, a function of parameters by name, or one or more Pyomo expressions, checked."""
    names = regression.parameters
    if any(map(from_pyomo.is_expression, outputs(g))):
        g, arguments = from_pyomo.as_function(outputs(g), names, what)
    else:
        arguments = argument_names(g, what, names)
    checks.known_names(arguments, names, what, "parameters")
    if not arguments:
        raise InputError(f"{what} {_CONSTANT}")
    return UserFunction(g, arguments, names, what)


def of_function(regression: Regression, g: UserFunction, scope: Scope, *, local: bool) -> Targets:
    """The function of interest. For a `local` criterion its gradient must not vanish."""
    function = g.bind(Scope(scope.samples, scope.low, scope.high, NOWHERE), None)
    quantity = Standardized(
        function, regression.parameters, "g", lambda *_: np.ones((1, 1, 1)), steady=True
    )
    values = quantity.values(scope.samples, NOWHERE)
    if values.shape[2] > 1:
        raise InputError(f"g must return one number, but returns {values.shape[2]}.")
    if local and not quantity.sensitivities(scope.samples[:1], NOWHERE).any():
        raise InputError(
            "g is constant to first order at the nominal value: its gradient is zero. "
            "Choose a g that changes with the parameters there."
        )
    if not local and np.ptp(values) <= 8 * function.noise * abs(values).max():
        raise InputError(f"g {_CONSTANT}")
    return Targets(quantity)


def read_over(regression: Regression, over: tables.Table | Box | None) -> Points | None:
    if isinstance(over, Box):
        raise InputError(
            "Only IOptimal takes a Box as over. Give a table such as grid(...), or leave over out "
            "and optimize over the Box."
        )
    return None if over is None else tables.read_points(over, regression.factors, "over")


def of_response(
    model: Standardized, over: Points | None, context: Context, *, averaged: bool = False
) -> Targets:
    """The response at the points `over`, or at all the candidates."""
    if over is None and not context.has_candidates:
        raise InputError(
            "This criterion needs to know where the response matters. "
            "Pass candidates=..., or give the criterion over=...."
        )
    points, peaks = (context.points, context.peaks) if over is None else (over, None)
    if averaged and peaks is not None:
        raise InputError(
            "On a continuous space, say where to average the variance: "
            "IOptimal(..., over=Box(...))."
        )
    shares = np.full(points.size, 1 / points.size) if averaged else None
    return Targets(model, points, shares=shares, peaks=peaks)


_CONSTANT = (
    "is constant on the region, so there is nothing to estimate. "
    "Let it depend on a parameter that varies."
)
