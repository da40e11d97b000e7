"""The argument `known`: an information matrix from earlier work."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import EPSILON, Array
from ..errors import InputError

_FLAW = 1e-8  # the asymmetry or negative eigenvalue, on a unit diagonal, that passes as rounding


def known_root(known: Any, names: Sequence[str]) -> Array:
    """R with R'R = `known` and as many rows as that has rank. None has no rows."""
    if known is None:
        return np.zeros((0, len(names)))
    matrix = _as_matrix(known, names)
    size = np.sqrt(abs(matrix.diagonal()))
    unit = np.where(size > 0, size, 1.0)
    scaled = matrix / unit / unit[:, None]
    if (asymmetry := abs(scaled - scaled.T)).max() > _FLAW:
        row, column = np.argwhere(asymmetry == asymmetry.max())[0]
        raise InputError(
            f"known must be symmetric, but has {matrix[row, column]:.10g} and "
            f"{matrix[column, row]:.10g} for {names[row]!r} with {names[column]!r}. "
            "Give both triangles of the information matrix."
        )
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if values[0] < -_FLAW or matrix[size == 0].any():
        raise InputError(
            "known must be positive semidefinite, as an information matrix is, but has a negative "
            "eigenvalue. Check its signs, and give its entries with all their digits."
        )
    # The root of a rounding error would pass for information.
    kept = values > 8 * len(names) * EPSILON * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * size)


def _as_matrix(known: Any, names: Sequence[str]) -> Array:
    try:
        if isinstance(known, Mapping):
            known = pd.DataFrame(known).fillna(0.0)
        matrix = np.atleast_2d(np.asarray(known, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "known must be a square matrix of numbers, such as runs * regression.information("
            "design). For the runs themselves, use previous=."
        ) from None
    if not np.isfinite(matrix).all():
        raise InputError("known must be finite, but has an entry that is missing or infinite.")
    if isinstance(known, pd.DataFrame) and not _numbered(known.columns):
        return _by_name(matrix, known, names)
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"known has shape {np.shape(known)}, but needs a row and a column for each of "
            f"{checks.listed(names)}. For only some of them, label it as a DataFrame."
        )
    return matrix


def _by_name(matrix: Array, frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """A parameter that the labels leave out has no information."""
    columns = list(frame.columns)
    rows = columns if _numbered(frame.index) else list(frame.index)
    checks.known_names([*columns, *rows], names, "known", "parameters")
    if set(rows) != set(columns) or matrix.shape != (len(set(columns)),) * 2:
        raise InputError("known must name the same parameters, once each, in its rows and columns.")
    full = np.zeros((len(names),) * 2)
    full[np.ix_([names.index(n) for n in rows], [names.index(n) for n in columns])] = matrix
    return full


def _numbered(labels: "pd.Index[Any]") -> bool:
    return list(labels) == list(range(len(labels)))
