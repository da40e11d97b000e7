"""When and how hot to sample a batch reactor, in which 2A → B → C and B is measured.

The concentration of B has no elementary closed form, so the model is its differential equations.
"""

import numpy as np

import pyomo_design as od


def rates(A, B, temperature, k1, k2, e1, e2):
    """k1 and k2 hold at 350 K. e1 and e2 are activation energies over R·350 K."""
    warmth = 1 - 350 / temperature
    first, second = k1 * np.exp(e1 * warmth) * A**2, k2 * np.exp(e2 * warmth) * B
    return {"A": -2 * first, "B": first - second}


reactor = od.Regression.from_ode(
    rates,
    {"k1": 0.5, "k2": 0.2, "e1": 15, "e2": 20},
    initial={"A": 2, "B": 0},
    observe="B",
    sd=0.01,
    tolerance=1e-7,
)
plausible = od.Box({"k1": (0.3, 0.8), "k2": (0.1, 0.3), "e1": (12, 18), "e2": (16, 24)})
settings = od.grid(time=[0.1, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12], temperature=[330, 350, 370])

result = od.optimize(od.ExtendedE(reactor, plausible, scale="nominal"), settings, rel_gap=1e-4)
print(result)
print(f"\nAs 20 runs:\n{result.design.round(20)}")
