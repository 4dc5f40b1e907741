"""Shuffle the sex labels, so that no gene has an effect, and count what is found anyway."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

import ghive_lib

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--shuffles", type=int, default=20)
parser.add_argument("--every", type=int, default=1, metavar="N", help="use every Nth gene")
arguments = parser.parse_args()

# `ghive run` prints these limits once; here they would come with every shuffle.
warnings.simplefilter("ignore", ghive_lib.GhiveWarning)

DATA = Path(__file__).parents[1] / "data"
counts = pd.read_csv(DATA / "cheung_counts.csv", index_col=0).iloc[:, :: arguments.every]
samples = pd.read_csv(DATA / "cheung_samples.csv", index_col=0).loc[counts.index]
offset = np.log(samples["library_size"])

p_values = {"naive": [], "adjusted": []}
errors = {"naive": [], "K factors only": [], "adjusted": []}
for seed in range(arguments.shuffles):
    x = samples[[]].assign(male=np.random.default_rng(seed).permutation(samples["male"]))
    result = ghive_lib.fit(counts, x, family="negative-binomial", offset=offset).sel(term="male")
    p_values["naive"].append(result["naive_p_value"].to_series().dropna())
    p_values["adjusted"].append(result["p_value"].to_series().dropna())
    errors["naive"].append(abs(result["naive_estimate"]).mean())
    errors["K factors only"].append(abs(result["estimate"] + result["faint_share"]).mean())
    errors["adjusted"].append(abs(result["estimate"]).mean())

print(f"{arguments.shuffles} shuffles of {counts.shape[1]} genes")
for name, shuffles in p_values.items():
    shares = [(p < 0.05).mean() for p in shuffles]
    found = sum((false_discovery_control(p) < 0.05).sum() for p in shuffles)
    print(
        f"{name}: share with p < 0.05 is {np.mean(shares):.3f}",
        f"({min(shares):.3f} to {max(shares):.3f}); {found} at q < 0.05 in all",
    )
print("mean absolute error:", ", ".join(f"{k} {np.mean(each):.3f}" for k, each in errors.items()))
