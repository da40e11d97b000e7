"""What a floor on D costs in extended E. One model is solved again and again from its cuts."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


drug = od.Regression(concentration, {"a": 21.8, "ke": 0.05884, "ka": 4.298})
plausible = od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)})

m = od.build_model(od.ExtendedE(drug, plausible), od.grid(time=np.arange(1, 121) / 5))
d = od.add_criterion(m, "d", od.DOptimal(drug))
m.floor = pyo.Param(mutable=True, initialize=0)
m.precise = pyo.Constraint(expr=d.t >= m.floor)

rows = []
for floor in (9, 9.5, 10, 10.5, 11, 11.3, 11.6):
    m.floor = floor
    result = od.solve(m)
    rows.append([floor, result.criteria["d"].value, result.value, result.shadow_prices["precise"]])
frontier = pd.DataFrame(rows, columns=["floor", "D", "eE", "slope"])
print(frontier.to_string(index=False, float_format="{:.4f}".format))

try:
    import matplotlib.pyplot as plt
except ImportError:
    print("Install matplotlib to draw the figure.")
else:
    frontier.plot(x="D", y="eE", ylabel="extended E", marker="o", legend=False)
    plt.savefig("frontier.png")
