"""The argument `region`: where the rivals lie, and a check of the response there."""

from collections.abc import Sequence

import numpy as np

from ... import checks
from ...arrays import Array, evenly
from ...points import Points
from ...regions import Ball, Box, FiniteSet, corners, parameter_rows
from ...responses.function import Scope
from ...responses.standardized import Standardized
from ...search.geometry import BallGeometry, BoxGeometry, Geometry
from ...search.nominals import Nominals


def read_region(region: Box | Ball | FiniteSet, names: Sequence[str]) -> Geometry | Array:
    """The geometry of a continuous region, or the rows of a finite one."""
    checks.instance(region, (Box, Ball, FiniteSet), "region")
    if isinstance(region, FiniteSet):
        return parameter_rows(region.table, names, "the region")
    if isinstance(region, Ball):
        return BallGeometry(region.radius, len(names))
    return BoxGeometry(*corners(region, names, "The region"))


def scope_of(region: Geometry | Array, nominals: Nominals, points: Points) -> Scope:
    """Where the response will be used, with a sample of the region."""
    rng = np.random.default_rng(0)
    if isinstance(region, Geometry):
        low, high = region.bounds(nominals.low, nominals.high)
        others = region.sample(nominals.sample(64, rng), rng)[::-1]
    else:
        low, high = nominals.low - np.inf, nominals.high + np.inf
        others = region[evenly(len(region), 256)]
    return Scope(np.concatenate([nominals.sample(1, rng), others]), low, high, points)


def checked(model: Standardized, scope: Scope, *, bounded: bool = False) -> Standardized:
    """The response, once it has been found finite on the sample, before any solving."""
    points = scope.points
    some = points.scattered(16 if model.function.cheap else 4)
    if model.function.cheap:
        some = np.union1d(some, evenly(points.size, 240))
    model.check(scope.samples, points.take(some), bounded=bounded)
    return model
