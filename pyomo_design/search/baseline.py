"""The response at a nominal value, with which rivals are compared."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..points import Points
from ..responses.standardized import Standardized

_RECENT = 4  # baselines kept: a design, the working set, and the targets twice


@dataclass(frozen=True, eq=False)
class Baseline:
    """A model's values and units at nominal values, each of shape (m or 1, n, r or 1).

    `mixing` (m or 1, n, r, r) is there if the covariance changes with the nominal value.
    """

    values: Array
    unit: Array
    mixing: Array | None = None

    @classmethod
    def of(cls, model: Standardized, nominal: Array, points: Points) -> "Baseline":
        shared = _shared(points)
        if shared and (nominal == nominal[0]).all():
            nominal = nominal[:1]
        elif shared and not model.function.cheap:
            distinct, rows = np.unique(nominal, axis=0, return_inverse=True)
            return cls(model.values(distinct, points), *model.units(distinct, points)).take(rows)
        return cls(model.values(nominal, points), *model.units(nominal, points))

    def take(self, rows: Array | slice) -> "Baseline":
        parts = (x for x in (self.values, self.unit, self.mixing) if x is not None)
        return Baseline(*(x if len(x) == 1 else x[rows] for x in parts))

    def change(self, model: Standardized, values: Array) -> tuple[Array, Array]:
        """The change from the baseline in units, and a bound on its rounding error."""
        error = model.function.noise * (abs(values) + abs(self.values))
        change, error = (values - self.values) / self.unit, error / self.unit
        if self.mixing is None:
            return change, error
        change, error = self.mixing @ change[..., None], abs(self.mixing) @ error[..., None]
        return change[..., 0], error[..., 0]

    def mixed(self, slopes: Array) -> Array:
        """Derivatives (m, n, r, p) that need only the unit to be those of the change."""
        return slopes if self.mixing is None else np.asarray(self.mixing @ slopes)


class Baselines:
    """`Baseline.of`, with a memory for a single nominal value, since a search keeps asking."""

    def __init__(self) -> None:
        # An entry holds on to its points, so that their id stays theirs.
        self._kept: dict[tuple[Standardized, int, bytes], tuple[Points, Baseline]] = {}

    def __call__(self, model: Standardized, nominal: Array, points: Points) -> Baseline:
        if not (nominal == nominal[0]).all() or not _shared(points):
            return Baseline.of(model, nominal, points)
        kept, key = self._kept, (model, id(points), nominal[0].tobytes())
        entry = kept.pop(key, None) or (points, Baseline.of(model, nominal[:1].copy(), points))
        kept[key] = entry
        if len(kept) > _RECENT + 1:  # The largest table stays, for the next pass over it.
            largest = max(reversed(kept), key=lambda each: kept[each][0].size)
            del kept[next(each for each in kept if each != largest)]
        return entry[1]


def _shared(points: Points) -> bool:
    """Whether all the members of a batch have the same points."""
    return all(column.ndim == 1 for column in points.columns.values())
