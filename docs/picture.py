"""Draws the README's picture: `python docs/picture.py`."""

from pathlib import Path

from matplotlib.figure import Figure

import ghive_lib

truth = ghive_lib.simulate(n=1000, p=4, m=100, k=3, family="binomial", eta=2.0)
result = ghive_lib.fit(truth["y"], truth["x"], family="binomial").drop_sel(term="Intercept")

figure = Figure(figsize=(8, 3.7), layout="constrained")
panels = figure.subplots(1, 2, sharex=True, sharey=True)
for axes, name, title, colour in [
    (panels[0], "naive_estimate", "Logistic regression", "#b3541e"),
    (panels[1], "estimate", "ghive", "#1f5fa8"),
]:
    axes.axline((0, 0), slope=1, color="0.6", linewidth=1)
    axes.scatter(truth["theta"], result[name], s=9, color=colour, alpha=0.6, linewidths=0)
    axes.set(title=title, xlabel="true log odds ratio")
    axes.spines[["top", "right"]].set_visible(False)
panels[0].set_ylabel("estimate")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
