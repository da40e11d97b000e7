"""Example 3 of Pázman and Pronzato (2014), with its table 2 and figure 3.

Seventeen designs for a one-compartment model: local, extended, and averaged over two priors.
"""

import numpy as np
import pandas as pd

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


def area(a, ke, ka):
    return a * (1 / ke - 1 / ka)


def peak_time(ke, ka):
    return (np.log(ka) - np.log(ke)) / (ka - ke)


def peak(a, ke, ka):
    return concentration(peak_time(ke, ka), a, ke, ka)


def around_nominal(ke, ka):
    return od.Box({"ke": (0.05884 - ke, 0.05884 + ke), "ka": (4.298 - ka, 4.298 + ka)})


drug = od.Regression(concentration, {"a": 21.8, "ke": 0.05884, "ka": 4.298})
region = od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)})
times = od.Box({"time": (0, 60)})
interests = {"c1": area, "c2": peak_time, "c3": peak}
priors = {
    "A": od.Prior.uniform(around_nominal(0.01, 1), nodes=5),
    "B": od.Prior.uniform(around_nominal(0.04, 4), nodes=20),
}

criteria = {"D": od.DOptimal(drug), "E": od.EOptimal(drug), "eE": od.ExtendedE(drug, region)}
results = {name: od.optimize(criterion, times) for name, criterion in criteria.items()}
for name, g in interests.items():
    criteria[name], criteria[f"e{name}"] = od.COptimal(drug, g), od.ExtendedC(drug, region, g)
    results[name] = od.optimize(criteria[name], times)
    # The paper allows only the times of three classical designs here.
    supports = pd.concat([results[each].design.points for each in ("D", "E", name)])
    results[f"e{name}"] = od.optimize(criteria[f"e{name}"], supports.sort_values("time"))
for label, prior in priors.items():
    results[f"AD-{label}"] = od.optimize(od.DOptimal(drug, prior=prior), times)
    for name, g in interests.items():
        results[f"A{name}-{label}"] = od.optimize(od.COptimal(drug, g, prior=prior), times)

designs = {name: result.design for name, result in results.items()}
for name, design in designs.items():
    shares = zip(design.points["time"], design.weights, strict=True)
    print(f"{name:6} {results[name].value:<10.5g}", *(f"{t:.4g} ({w:.3f})" for t, w in shares))

table = od.compare(designs, criteria, prove=False)
regular = table.index[table["D"] > 0]
table = table.join(pd.DataFrame([od.curvature(drug, designs[name]) for name in regular], regular))
print("", table.to_string(float_format="{:.3g}".format, na_rep=""), sep="\n")

try:
    import matplotlib.pyplot as plt
except ImportError:
    print("Install matplotlib to draw the figure.")
else:
    figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    for ax, (parameter, ends) in zip(axes, around_nominal(0.04, 4).bounds.items(), strict=True):
        values = np.linspace(*ends, 41)
        local = {v: od.COptimal(drug.with_nominal({parameter: v}), peak) for v in values}
        curves = od.compare({n: designs[n] for n in ("ec3", "Ac3-A", "Ac3-B")}, local, prove=False)
        curves.T.plot(ax=ax, style=["-", "--", "-."], xlabel=parameter, ylabel="c3 criterion")
    figure.savefig("example_3_peak.png")
