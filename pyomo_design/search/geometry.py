"""Continuous regions of parameter values, in coordinates that range over a box."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array
from . import sampling


class Geometry(ABC):
    """A region round each nominal value, as the image of the box from `low` to `high`.

    Arrays have a row for each member of a batch: z (m, d), theta and nominal (m, p).
    """

    low: Array
    high: Array
    radius = np.inf

    @abstractmethod
    def place(self, z: Array, nominal: Array) -> Array:
        """The parameter values at the coordinates."""

    @abstractmethod
    def locate(self, theta: Array, nominal: Array) -> Array:
        """The coordinates of the nearest parameter values in the region."""

    @abstractmethod
    def pull(self, slopes: Array, z: Array) -> Array:
        """Derivatives in the parameters (m, n, p) as derivatives in the coordinates (m, n, d)."""

    @abstractmethod
    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """A box that holds the region of every nominal value from `low` to `high`."""

    def nearest(self, theta: Array, nominal: Array) -> Array:
        return self.place(self.locate(theta, nominal), nominal)

    def sample(self, nominal: Array, rng: np.random.Generator) -> Array:
        """A value for each row of `nominal`. Some lie near it, at distances of every scale."""
        unit = sampling.with_faces(len(nominal), len(self.low), rng)
        theta = self.place(self.low + unit * (self.high - self.low), nominal)
        near, centre = theta[67::4], nominal[67::4]
        depth = rng.random((len(near), 1)) * np.where(rng.random(near.shape) < 0.7, 1, 0.2)
        near[:] = centre + (near - centre) * 1e-4**depth
        return self.nearest(theta, nominal)


class BoxGeometry(Geometry):
    """A box needs no change of coordinates."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high

    def place(self, z: Array, nominal: Array) -> Array:
        return z

    def locate(self, theta: Array, nominal: Array) -> Array:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def pull(self, slopes: Array, z: Array) -> Array:
        return slopes

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        return self.low, self.high


class BallGeometry(Geometry):
    """A ball, by a direction of any length and then a share of the radius."""

    def __init__(self, radius: float, size: int) -> None:
        self.radius = radius
        self.low, self.high = np.append(np.full(size, -1.0), 0.0), np.ones(size + 1)

    def place(self, z: Array, nominal: Array) -> Array:
        theta: Array = nominal + self.radius * z[:, -1:] * _direction(z[:, :-1])[0]
        return theta

    def locate(self, theta: Array, nominal: Array) -> Array:
        direction, length = _direction(theta - nominal)
        return np.concatenate([0.5 * direction, np.minimum(length / self.radius, 1)], axis=1)

    def pull(self, slopes: Array, z: Array) -> Array:
        direction, length = _direction(z[:, :-1])
        outward = slopes @ direction[:, :, None]
        sideways = (slopes - outward * direction[:, None]) * (z[:, -1:] / length)[:, None]
        return np.concatenate([self.radius * sideways, self.radius * outward], axis=2)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        return np.nextafter(low - self.radius, -np.inf), np.nextafter(high + self.radius, np.inf)


def _direction(vectors: Array) -> tuple[Array, Array]:
    length = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return vectors / length, length
