"""Twelve models of NIST's Statistical Reference Datasets for nonlinear regression.

The certified values are the nominal ones, and the x of the data are the candidates. Each parameter
may differ from its nominal value by the share `half_width`.
"""

import json
from pathlib import Path

import numpy as np

import pyomo_design as od

RESPONSES = {
    "Misra1a": lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "BoxBOD": lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)),
    "Chwirut1": lambda x, b1, b2, b3: np.exp(-b1 * x) / (b2 + b3 * x),
    "MGH10": lambda x, b1, b2, b3: b1 * np.exp(b2 / (x + b3)),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + np.exp(b2 - b3 * x)),
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "Kirby2": lambda x, b1, b2, b3, b4, b5: (b1 + b2 * x + b3 * x**2) / (1 + b4 * x + b5 * x**2),
    "Lanczos1": lambda x, b1, b2, b3, b4, b5, b6: (
        b1 * np.exp(-b2 * x) + b3 * np.exp(-b4 * x) + b5 * np.exp(-b6 * x)
    ),
    "Thurber": lambda x, b1, b2, b3, b4, b5, b6, b7: (
        (b1 + b2 * x + b3 * x**2 + b4 * x**3) / (1 + b5 * x + b6 * x**2 + b7 * x**3)
    ),
    "Gauss1": lambda x, b1, b2, b3, b4, b5, b6, b7, b8: (
        b1 * np.exp(-b2 * x)
        + b3 * np.exp(-((x - b4) ** 2) / b5**2)
        + b6 * np.exp(-((x - b7) ** 2) / b8**2)
    ),
}


def problems():
    """Extended E and G of each model, with the candidates."""
    for name, data in json.loads(Path(__file__).with_suffix(".json").read_text()).items():
        nominal, share = data["nominal"], data["half_width"]
        bounds = {k: (b - share * abs(b), b + share * abs(b)) for k, b in nominal.items()}
        given = od.Regression(RESPONSES[name], nominal), od.Box(bounds)
        yield f"{name}, eE", od.ExtendedE(*given, scale="nominal"), data["x"]
        yield f"{name}, eG", od.ExtendedG(*given), data["x"]
