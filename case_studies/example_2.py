"""Example 2 of Pázman and Pronzato (2014), and its table 1.

The E-optimal design cannot tell the nominal value from a twin, and its curvatures give no warning.
"""

import pandas as pd

import pyomo_design as od


def response(x1, x2, a, b):
    return a * x1 + a**3 * (1 - x1) + b * x2 + b**2 * (1 - x2)


model = od.Regression(response, {"a": 0.125, "b": 0.125})
region = od.Box({"a": (-3, 4), "b": (-2, 2)})
corners = od.grid(x1=[0, 1], x2=[0, 1])

criteria = {
    "D": od.DOptimal(model),
    "E": od.EOptimal(model),
    "eE": od.ExtendedE(model, region),
    "eG": od.ExtendedG(model, region),
}
designs = {name: od.optimize(criterion, corners).design for name, criterion in criteria.items()}
# A whole segment of designs is eE-optimal. The paper shows the end with no weight at (1, 0).
designs["eE"] = od.optimize(criteria["eE"], corners.query("x1 <= x2")).design
for name, design in designs.items():
    print(f"{name}-optimal design\n{design}\n")

table = od.compare(designs, criteria, candidates=corners)
table.insert(0, "det^(1/3)", table["D"] ** (2 / 3))  # as the paper prints it, though p is 2
table = table.join(pd.DataFrame([od.curvature(model, d) for d in designs.values()], table.index))
print(table.to_string(float_format="{:.3g}".format))

twin = od.evaluate(criteria["eE"], designs["E"])
print(f"\nUnder the E-optimal design, {twin.message}.")
