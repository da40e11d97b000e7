"""Where the least-squares estimate can land: a guaranteed radius, and a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import checks, tables
from ..arrays import Array, batches, squares
from ..control import Clock, progress
from ..criteria.extended.criteria import ExtendedE
from ..design import Design, as_measure
from ..errors import InputError
from ..points import Points
from ..regions import Ball, Box, FiniteSet, corners, parameter_rows
from ..regression import Regression, bind, nominal_vector
from ..reports import Report
from ..responses.function import Scope
from ..responses.standardized import Standardized
from ..search.descent import descend
from ..threads import one_thread
from .evaluation import evaluate


@one_thread()
def estimate_radius(
    regression: Regression,
    region: Box | Ball | FiniteSet,
    points: tables.Table,
    observations: ArrayLike | tables.Table,
    *,
    around: Mapping[str, float] | None = None,
) -> float:
    """The radius round a parameter value that must hold the least-squares estimate in `region`.

    It is Theorem 1 of Pázman and Pronzato: 2·‖y − η(θ)‖ / √(N·φ_eE), for N `observations` at
    `points`, a row for each. θ is `around`, by default the nominal value; it must be in the region,
    and is the centre of a Ball. φ_eE is the proved lower bound, or the value found by search where
    there is no proof. If it is 0, the radius is infinite.
    """
    checks.instance(regression, Regression, "regression")
    regression = regression.with_nominal(around or {})
    where = tables.read_points(points, regression.factors, "the points")
    theta = nominal_vector(regression)[None]
    if isinstance(region, FiniteSet):
        listed = parameter_rows(region.table, regression.parameters, "the region")
        if not np.isclose(listed, theta, rtol=1e-9, atol=0).all(1).any():
            raise InputError(
                "The centre of the radius is not in the region. Pass one of its rows as around=...."
            )
    with np.errstate(all="ignore"):
        model = bind(regression, Scope.at(theta[0], where))
        expected, unit = model.values(theta, where)[0], model.unit(theta, where)[0]
        observed = model.as_outputs(_observed(observations, points, expected.shape[1]), where)
    misfit = np.linalg.norm((observed - expected) / unit)
    found = evaluate(ExtendedE(regression, region), Design(where.columns))
    guard = found.lower or found.value
    return float(2 * misfit / np.sqrt(where.size * guard)) if guard else np.inf


def _observed(observations: Any, points: tables.Table, responses: int) -> Array:
    """The observations (n, responses). Those with an index are matched to the points by it."""
    if tables.is_frame(observations):
        table = tables.unread_frame(observations, "the observations", excerpt=True)
        columns = [column for _, column in table.items()]
    elif isinstance(observations, pd.Series):
        columns = [observations]
    else:
        cells = np.asarray(observations, dtype=object)
        columns = list(cells.T) if cells.ndim == 2 else [observations]
    if len(columns) != responses:
        raise InputError(
            f"The observations have {len(columns)} columns for {responses} responses. "
            "Give a row for each point and a column for each response."
        )
    frame = tables.unread_frame(points, "the points")
    filled = tables.filled_rows(frame)
    return np.transpose([tables.aligned(c, frame.index, filled, "observations") for c in columns])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Report):
    """Simulated experiments.

    `estimates` has a row for each. `errors` has a row for each parameter, with its true value,
    the bias and the root mean squared error. `far` is the share of estimates that landed far away.
    """

    estimates: pd.DataFrame
    errors: pd.DataFrame
    far: float

    def _lines(self) -> list[tuple[str, str]]:
        return [("experiments", str(len(self.estimates))), ("far away", f"{self.far:.1%}")]

    def _table(self) -> pd.DataFrame:
        return self.errors.reset_index()


@one_thread()
def simulate(
    regression: Regression,
    region: Box,
    design: Design,
    *,
    runs: int | None = None,
    repeats: int = 1000,
    far: float = 0.1,
    starts: int = 32,
    seed: int = 0,
) -> Simulation:
    """Draw normal data under a design at the nominal value, and fit each set by least squares.

    A design with weights is rounded to `runs`. Each fit descends from `starts` random points of
    `region`. An estimate is far if a parameter is off by more than the share `far` of its range.

        simulate(drug, plausible, design, runs=20).far
    """
    checks.instance(regression, Regression, "regression")
    checks.instance(region, Box, "region")
    checks.instance(design, Design, "design")
    repeats, starts = checks.whole(repeats, "repeats"), checks.whole(starts, "starts")
    far = checks.positive(far, "far")
    rng = np.random.default_rng(checks.whole(seed, "seed", least=0))
    design = design if runs is None else design.round(runs)
    if design.counts is None:
        raise InputError("The design has weights and no runs. Pass runs=....")
    points, truth = as_measure(design, regression.factors).points, nominal_vector(regression)
    low, high = corners(region, regression.parameters, "The region")
    if (outside := (truth < low) | (truth > high)).any():
        raise InputError(
            f"The nominal value of {regression.parameters[outside.argmax()]!r} lies outside the "
            "region, so no fit could find it. Widen its range."
        )
    estimates = np.empty((repeats, len(truth)))
    with np.errstate(all="ignore"), progress("simulation", repeats) as advance:
        samples = np.concatenate([truth[None], rng.uniform(low, high, (3, len(truth)))])
        model = bind(regression, Scope(samples, low, high, points))
        expected = model.values(truth[None], points)
        # Least squares sees the runs at a point only through their mean.
        error = model.unit(truth[None], points) / np.sqrt(design.counts)[:, None]
        means = expected + error * rng.normal(size=(repeats, *expected.shape[1:]))
        for part in batches(repeats, starts, 4096):
            guesses = rng.uniform(low, high, (len(means[part]), starts, len(truth)))
            estimates[part] = _fitted(model, points, means[part], error, guesses)
            advance(len(guesses))
    names, misses = list(regression.parameters), estimates - truth
    errors = {"true": truth, "bias": misses.mean(0), "rmse": np.sqrt((misses**2).mean(0))}
    return Simulation(
        estimates=pd.DataFrame(estimates, columns=names),
        errors=pd.DataFrame(errors, index=pd.Index(names, name="parameter")),
        far=float((abs(misses) > far * (high - low))[:, high > low].any(1).mean()),
    )


def _fitted(
    model: Standardized, points: Points, means: Array, error: Array, guesses: Array
) -> Array:
    """For each data set, the best fit from its starts. Of equal fits, the first start's."""
    count, starts, size = guesses.shape

    def misfit(theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        values, slopes = model.jacobian(theta, points, rough=True)
        residual = ((values - means[rows // starts]) / error).reshape(len(theta), -1)
        slopes = (slopes / error[..., None]).reshape(len(theta), -1, size)
        # With 1 added, the tolerance is absolute for a perfect fit.
        return 1 + squares(residual), (residual[:, None] @ slopes)[:, 0], slopes.mT @ slopes

    scope = model.function.scope
    theta, values = descend(
        misfit,
        guesses.reshape(-1, size),
        scope.low,
        scope.high,
        steps=100,
        tolerance=1e-10,
        clock=Clock(),
    )
    values = values.reshape(count, starts)
    best = (values <= values.min(1, keepdims=True) * (1 + 1e-8)).argmax(1)
    return np.asarray(theta.reshape(guesses.shape)[np.arange(count), best])
