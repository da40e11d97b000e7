"""Simulated experiments under the classical and the extended E-optimal design of example 2.

The classical design is more precise near the truth, but a distant twin fits its data as well.
"""

import pyomo_design as od


def response(x1, x2, a, b):
    return a * x1 + a**3 * (1 - x1) + b * x2 + b**2 * (1 - x2)


model = od.Regression(response, {"a": 0.125, "b": 0.125}, sd=0.1)
region = od.Box({"a": (-3, 4), "b": (-2, 2)})
corners = od.grid(x1=[0, 1], x2=[0, 1])

criteria = {"Classical E": od.EOptimal(model), "Extended E": od.ExtendedE(model, region)}
simulations = {}
for name, criterion in criteria.items():
    design = od.optimize(criterion, corners).design
    simulations[name] = od.simulate(model, region, design, runs=30, repeats=1000, seed=0)
    print(f"{name}, 30 runs\n{simulations[name]}\n")

try:
    import matplotlib.pyplot as plt
except ImportError:
    print("Install matplotlib to draw the figure.")
else:
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharex=True, sharey=True)
    for ax, (name, simulation) in zip(axes, simulations.items(), strict=True):
        ax.scatter("a", "b", data=simulation.estimates, s=6, alpha=0.4, label="estimates")
        ax.plot(*model.nominal.values(), "k+", markersize=14, label="true value")
        ax.set(title=f"{name}: {simulation.far:.1%} land far away", xlabel="a")
    axes[0].set_ylabel("b")
    axes[1].legend(loc="upper right")
    figure.tight_layout()
    figure.savefig("why-it-matters.png", dpi=90)
