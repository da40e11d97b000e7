"""A criterion of your own: extended E with its minimum softened, −log(mean exp(−λH)) / λ."""

import numpy as np
from scipy.special import logsumexp, softmax

import pyomo_design as od


class SmoothedE(od.Criterion):
    def __init__(self, regression, rivals, sharpness):
        super().__init__(regression)
        self.rivals, self.sharpness = rivals, sharpness
        self.distances = ((rivals - dict(regression.nominal)) ** 2).sum(axis=1).to_numpy()

    def linearize(self, points, weights):
        change = self.regression.predict(points, self.rivals) - self.regression.predict(points)
        h = change**2 / self.distances[:, None]
        exponents = -self.sharpness * h @ weights
        value = (np.log(len(h)) - logsumexp(exponents)) / self.sharpness
        return value, softmax(exponents) @ h


def response(x1, x2, a, b):
    return a * x1 + a**3 * (1 - x1) + b * x2 + b**2 * (1 - x2)


model = od.Regression(response, {"a": 0.125, "b": 0.125})
rivals = od.grid(a=np.linspace(-3, 4, 36), b=np.linspace(-2, 2, 21))
corners = od.grid(x1=[0, 1], x2=[0, 1])

smoothed = {s: od.optimize(SmoothedE(model, rivals, s), corners) for s in (1e1, 1e2, 1e4, 1e6)}
for sharpness, result in smoothed.items():
    print(f"lambda = {sharpness:<9.0f} {result.value:.6f}")
exact = od.optimize(od.ExtendedE(model, od.FiniteSet(rivals)), corners)
print(f"extended E         {exact.value:.6f}")
