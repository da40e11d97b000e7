"""Example 4 of Pázman and Pronzato (2014), and its table 3.

The one-compartment model on a region so wide that least squares has several local minima.
"""

import numpy as np
import pandas as pd

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


drug = od.Regression(concentration, {"a": 0.773, "ke": 0.214, "ka": 2.09})
region = od.Box({"a": (0, 5), "ke": (0, 5), "ka": (0, 5)})
times, grid = od.Box({"time": (0, 16)}), od.grid(time=np.arange(161) / 10)

criteria = {
    "D": od.DOptimal(drug),
    "E": od.EOptimal(drug),
    "eE": od.ExtendedE(drug, region),
    "eG": od.ExtendedG(drug, region, over=grid),
}
designs = {"hourly": od.Design({"time": np.arange(1, 17)})}
for name, criterion in criteria.items():
    designs[name] = od.optimize(criterion, grid if name == "eG" else times).design
    print(f"{name}-optimal design\n{designs[name]}\n")

table = od.compare(designs, criteria, prove=False)
table = table.join(pd.DataFrame([od.curvature(drug, d) for d in designs.values()], table.index))
print(table.to_string(float_format="{:.3g}".format))
