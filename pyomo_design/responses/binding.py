"""A definition and its noise, made ready for use and checked at a few points."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from .. import tables
from ..arrays import Array
from ..errors import DesignError, InputError
from ..points import Points
from .definition import Definition
from .function import Function, Scope
from .noise import Noise
from .pointwise import varied
from .standardized import Standardized

_RESIDUE = 1e-6  # the share of the largest response, both in units, that rounding may reach


def bind(
    definition: Definition,
    parameters: Sequence[str],
    noise: Noise | Standardized,
    scope: Scope,
    executor: Executor | None,
) -> Standardized:
    """The response in units of `noise`, which may be that of another model."""
    few = Scope(scope.samples, scope.low, scope.high, scope.points.take(varied(scope.points, 8)))
    function, nominal = _response(definition, few, scope.points, executor), few.samples[:1]
    centre = function.values(nominal, few.points)
    width = centre.shape[2]
    if np.isnan(centre).any(2).all():
        # The nominal value is a 0/0 such as ka == ke, and the values round it have lost digits.
        function.noise = max(function.noise, 1e-8)
    if isinstance(noise, Standardized):
        _check_same_width(noise, width)
        model = noise.like(function, parameters)
    else:
        model = noise.standardize(function, parameters, few, width)
    unit = model.unit(nominal, few.points)
    model.check_size(centre / unit, nominal, few.points)
    if function.residues is not None:
        residues, values = (
            abs(model.as_outputs(np.broadcast_to(each, centre.shape[1:]), few.points) / unit)
            for each in (function.residues, np.nan_to_num(centre[0]))
        )
        if residues.max() > _RESIDUE * values.max() > 0:
            raise InputError(
                f"Response {function.residues.argmax() + 1} is mostly rounding or noise, and its "
                "sd is so small that this counts. Return its expected value, or leave it out."
            )
    return model


def _check_same_width(model: Standardized, width: int) -> None:
    scope = model.function.scope
    if (other := model.values(scope.samples[:1], scope.points).shape[2]) != width:
        raise InputError(
            f"One model has {other} responses and the other {width}. They must have the same."
        )


def _response(
    definition: Definition, scope: Scope, points: Points, executor: Executor | None
) -> Function:
    """The bound response. A word among the numbers of `points` is an error, unless it has a use."""
    words = _words_among_numbers(points)
    try:
        function = definition.bind(scope, executor)
        for name, place in list(words.items()):
            if not np.isnan(function.values(scope.samples[:1], points.take(place))).any():
                del words[name]
    except Exception as error:
        if not words or isinstance(error, DesignError):
            raise
        raise _not_numbers(points, next(iter(words))) from error
    if words:
        raise _not_numbers(points, next(iter(words)))
    return function


def _words_among_numbers(points: Points) -> dict[str, Array]:
    """For each column that holds both, the position of its first word."""
    found = {}
    for name, column in points.columns.items():
        if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            words = [isinstance(value, str) for value in column]
            if any(words):
                found[name] = np.flatnonzero(words)[:1]
    return found


def _not_numbers(points: Points, name: str) -> InputError:
    culprit = tables.first_text(points.columns[name])
    return InputError(f"The factor {name!r} must hold numbers, but {culprit}")
