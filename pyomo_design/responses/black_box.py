"""A function that can only be called: derivatives by differences."""

import time
from concurrent.futures import Executor

import numpy as np

from ..arrays import Array, batches, smallest
from ..errors import InputError
from ..points import Points
from .batching import Caller, Calling
from .function import Function, Memory, Scope, differences, rounding_only, slant
from .workers import Workers

_STEP = 6e-6  # about the cube root of the machine epsilon, which suits central differences
_ROUGH_STEP = 3e-8
_MOST_NOISE = 1e-4
_TASKS = 256
_TASK_SECONDS = 0.01  # Less work than this does not pay for sending it.


class BlackBox(Function):
    """A function that could not be traced, for the reason `opaque`.

    `noise` is a relative error that its values are already known to have.
    """

    def __init__(
        self, caller: Caller, scope: Scope, opaque: str, executor: Executor | None, noise: float
    ) -> None:
        super().__init__(scope)
        self.opaque = opaque
        self.cheap = caller.calling is Calling.EVERYTHING
        self._caller, self._shared = caller, executor is not None
        self._workers, self._memory = Workers(caller, executor), Memory()
        self._least_calls = self._calls_worth_a_task() if self._shared else 1 << 10
        self.noise = max(Function.noise, noise, self._measured_noise())
        self._coarseness = self.noise / Function.noise
        self.rank_tolerance = max(1e-8, 10 * self.noise ** (2 / 3))
        self.sizes = self._calibrated_sizes()

    def values(self, theta: Array, points: Points) -> Array:
        return self._memory.recall(self._compute, theta, points)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        if self.noise > _MOST_NOISE:
            raise InputError(
                f"The function's values have only about {round(-np.log10(self.noise / 8))} correct "
                "digits, which are too few for derivatives. Do not round them, and tighten the "
                "tolerance of any solver inside it."
            )
        step = _ROUGH_STEP * self._coarseness**0.5 if rough else self._step
        steps = step * self.sizes_at(theta)
        return differences(self.values, theta, points, steps, self.scope, rough=rough)

    @property
    def _step(self) -> float:
        return float(_STEP * self._coarseness ** (1 / 3))

    def _compute(self, theta: Array, points: Points) -> Array:
        """The values. The calls are the same with and without an executor, and so are the bits."""
        shape, size = (len(theta), points.size, self._caller.width), points.size
        columns = points.spread_over(len(theta))
        if self._caller.by_point and self._shared:  # Each pair is a call, and can be shared out.
            theta, size = theta.repeat(size, 0), 1
            columns = {name: column.reshape(-1, 1) for name, column in columns.items()}
        # A row is a call, unless one call takes many rows; then the clock must not choose them.
        least = (1 << 14) // size if self.cheap else self._least_calls
        rows = max(least, -(-len(theta) // _TASKS))
        tasks = [
            (theta[part], Points({k: v[part] for k, v in columns.items()}, size))
            for part in batches(len(theta), 1, rows)
        ]
        parts = [np.empty((0, size, shape[2]))]
        for part, failure in self._workers.map(tasks):
            parts.append(part)
            self.failure = failure or self.failure
        return np.concatenate(parts).reshape(shape)

    def _calls_worth_a_task(self) -> int:
        points, start = self.scope.points, time.perf_counter()
        self._caller(self.scope.samples[:1], points)
        seconds = (time.perf_counter() - start) / (points.size if self._caller.by_point else 1)
        return int(_TASK_SECONDS / max(seconds, 1e-6))

    def _measured_noise(self) -> float:
        """The relative error that rounding, or a solver inside the function, leaves in a value.

        It is a roughness that is the same at two scales. That of a smooth function falls fast
        with the scale, and a single step or kink shows at only one.
        """
        if 0 < self._roughness(1e-4) < 1e-13:
            return 0.0
        finer = self._roughness(1e-6)
        stairs = finer == 0
        for scale in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
            coarser = self._roughness(scale)
            if coarser > 1e-5 and not stairs:  # The scale is that of the function's own features.
                break
            if finer > 1e-13 and finer / 30 < coarser < 30 * finer:
                return max(finer, coarser)
            finer = coarser
        return 0.0

    def _roughness(self, scale: float) -> float:
        """How far the values lie from a cubic, once to twice `scale` away from the nominal value.

        The steps are uneven, since even ones can each cross the same number of stairs of a
        rounded function, which then looks smooth.
        """
        nominal, scope = self.scope.samples[0], self.scope
        steps = np.sqrt([2, 5, 11, 19, 29, 41, 53, 67]) / 9
        reach = np.minimum(self.sizes, scope.high - scope.low) * slant(len(nominal)) * scale
        reach = np.where(nominal + 2 * reach > scope.high, -reach, reach)
        values = self.values(nominal + np.outer(1 + steps, reach), scope.points)
        values = np.where(np.isfinite(values).all(0), values, 0.0)
        cubics = np.linalg.qr(np.vander(steps, 4))[0]
        misfit = np.tensordot(np.eye(len(steps)) - cubics @ cubics.T, values - values[0], 1)
        errors, sizes = 8 * abs(misfit).max((0, 1)), abs(values).max((0, 1))
        # An output that is zero, such as a balance, is all rounding: judge it by the others' size.
        if (zero := rounding_only(sizes) & (errors > _MOST_NOISE * sizes)).any():
            self.residues = np.where(zero, errors, 0 if self.residues is None else self.residues)
        return float(np.nanmax(errors / np.where(zero, sizes.max(), sizes), initial=0))

    def _calibrated_sizes(self) -> Array:
        """For each parameter, the distance over which the function changes.

        Its nominal size is the first guess, but 0 says nothing and 1e-9 may be a rate or a
        rounded zero. A step is good if the change is far above rounding and close to linear.
        """
        nominal, points = self.scope.samples[0], self.scope.points
        centre = self.values(nominal[None], points)[0]
        sizes, step, low, high = self.sizes.copy(), self._step, self.scope.low, self.scope.high
        for position, unit in enumerate(np.eye(len(nominal))):
            inward = 1 if nominal[position] + sizes[position] * step < high[position] else -1
            room = (high - low)[position] / (4 * step) or np.inf
            ladder = sizes[position] * 100.0 ** np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, -6])
            ladder = np.append(ladder, 100.0 ** np.array([0, 1, -1, 2, -2, 3, -3]))
            ladder = ladder[ladder <= max(sizes[position], min(room, 1e6))]
            errors = []
            for size in ladder:
                moved = nominal + np.outer([1, 2], inward * step * size * unit)
                near, far = self.values(moved, points) - centre
                change = np.nanmax(abs(near), initial=0)
                bend = np.nanmax(abs(far - 2 * near), initial=0) / change
                errors.append(self.noise * np.nanmax(abs(centre), initial=0) / change + bend**2)
                if errors[-1] < 1e-8 * self._coarseness ** (2 / 3):
                    break
            if np.isfinite(errors).any():
                sizes[position] = ladder[smallest(np.array(errors), 1)[0]]
        return sizes
