"""The paper's examples and other models that many tests use."""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_design as od


def cubic(x1, x2, a, b):
    return a * x1 + a**3 * (1 - x1) + b * x2 + b**2 * (1 - x2)


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


def area(a, ke, ka):
    return a * (1 / ke - 1 / ka)


def peak_time(ke, ka):
    return (np.log(ka) - np.log(ke)) / (ka - ke)


def peak(a, ke, ka):
    return concentration(peak_time(ke, ka), a, ke, ka)


EX2 = od.Regression(cubic, {"a": 0.125, "b": 0.125})
BOX2 = od.Box({"a": (-3, 4), "b": (-2, 2)})
CORNERS = od.grid(x1=[0, 1], x2=[0, 1])

EX3 = od.Regression(concentration, {"a": 21.8, "ke": 0.05884, "ka": 4.298})
BOX3 = od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)})
GRID3 = od.grid(time=np.arange(1, 121) / 5)

EX4 = od.Regression(concentration, {"a": 0.773, "ke": 0.214, "ka": 2.09})
BOX4 = od.Box({"a": (0, 5), "ke": (0, 5), "ka": (0, 5)})
GRID4 = od.grid(time=np.arange(161) / 10)

PARABOLA = od.Regression.linear(lambda x: [1, x, x**2])
LINE = od.grid(x=np.linspace(-1, 1, 21))


def mean_time(limit):
    def constrain(m):
        m.mean_time = pyo.Constraint(expr=od.weighted_sum(m, "time") <= limit)

    return constrain


def full_quadratic(factors, levels):
    """The regression with all terms up to degree two, and its grid in [-1, 1]."""

    def terms(*x):
        return [1, *x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))]

    regressors = {
        2: lambda u, v: terms(u, v),
        3: lambda u, v, w: terms(u, v, w),
        5: lambda u, v, w, x, y: terms(u, v, w, x, y),
    }[factors]
    table = od.grid(**dict.fromkeys("uvwxy"[:factors], np.linspace(-1, 1, levels)))
    return od.Regression.linear(regressors), table


def sine(x, amplitude, frequency):
    return amplitude * np.sin(frequency * x)


def two_exponentials(time, a, slow, b, fast):
    return a * np.exp(-slow * time) + b * np.exp(-fast * time)


def hill(dose, base, top, ed50, h):
    return base + top * dose**h / (ed50**h + dose**h)


def decay(time, a, rate):
    return a * np.exp(-rate * time)


# For each: the response, the nominal value, the region, and the candidates.
HARD = {
    "sine": (
        sine,
        {"amplitude": 1.0, "frequency": 7.0},
        {"amplitude": (0.5, 2), "frequency": (1, 40)},
        od.grid(x=np.linspace(0, 3, 61)),
    ),
    "two exponentials": (
        two_exponentials,
        {"a": 1.0, "slow": 0.3, "b": 2.0, "fast": 3.0},
        {"a": (0.5, 2), "slow": (0.1, 1), "b": (1, 3), "fast": (1.5, 6)},
        od.grid(time=np.arange(101) / 10),
    ),
    "hill": (
        hill,
        {"base": 0.1, "top": 1.0, "ed50": 2.0, "h": 1.5},
        {"base": (-0.5, 0.5), "top": (0.5, 2), "ed50": (0.5, 5), "h": (0.5, 4)},
        od.grid(dose=np.arange(41) / 4),
    ),
    "nominal on an edge": (
        decay,
        {"a": 1.0, "rate": 0.5},
        {"a": (1, 3), "rate": (0.1, 2)},
        od.grid(time=np.arange(41) / 4),
    ),
    "nominal in a corner": (
        concentration,
        {"a": 16.0, "ke": 0.08, "ka": 6.0},
        dict(BOX3.bounds),
        GRID3,
    ),
}
