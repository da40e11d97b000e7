"""Example 1 of Pázman and Pronzato (2014): an arc that nearly closes into a circle.

The information grows with u, but so does the risk of taking one end of the arc for the other.
"""

import numpy as np
import pandas as pd

import pyomo_design as od

arc = od.Regression(lambda t, u, theta: np.cos(t - u * theta), {"theta": 0})
region = od.Box({"theta": (0, 1)})


def pair(u):
    return od.Design(od.grid(t=[0, np.pi / 2], u=u))


angles = np.pi * np.arange(1, 29) / 16
scores = od.compare(
    {u: pair(u) for u in angles}, {"E": od.EOptimal(arc), "eE": od.ExtendedE(arc, region)}
)
print(scores.iloc[3::4].rename_axis("u").to_string(float_format="{:.4f}".format))
for name, column in scores.items():
    print(f"{name} is largest at u = {column.idxmax():.5f}, where it is {column.max():.4f}")

try:
    import matplotlib.pyplot as plt
except ImportError:
    print("Install matplotlib to draw the figures.")
else:
    theta = pd.DataFrame({"theta": np.linspace(0, 1, 201)})
    figure, ax = plt.subplots(figsize=(4, 4), layout="constrained")
    surface = arc.predict(pair(angles[-1]).points, theta)
    ax.plot(*surface.T, marker="o", markevery=[0, -1])
    ax.annotate("θ = 0", surface[0], (-40, 0), textcoords="offset points")
    ax.annotate("θ = 1", surface[-1], (-40, 0), textcoords="offset points")
    ax.set(aspect="equal", xlabel="response at t = 0", ylabel="response at t = π/2")
    figure.savefig("example_1_surface.png")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for label, u, style in [("2", 2, ":"), ("π", np.pi, "-"), ("7π/4", angles[-1], "--")]:
        surface = arc.predict(pair(u).points, theta)
        distance = np.linalg.norm(surface - surface[0], axis=1)
        left.plot(theta, (distance / theta["theta"]) ** 2 / 2, style, label=f"u = {label}")
        right.plot(theta, distance, style)
    left.set(xlabel="θ", ylabel="H")
    right.set(xlabel="θ", ylabel="distance from the response at θ = 0")
    left.legend()
    figure.savefig("example_1_distances.png")
