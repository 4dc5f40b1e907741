"""Score the latest run, which had one covariate, against ordinary GLMs that are also given age."""

from pathlib import Path

import pandas as pd
import xarray as xr

import ghive
import ghive_lib

result = ghive.open_run("latest")["infer"].to_dataset()
_, covariate = result["term"].values
people = pd.read_csv(Path(__file__).parents[1] / "data" / "nhanes.csv").dropna(subset=covariate)
x = people[[covariate, "age"]]
with_age = ghive_lib.fit_naive(
    people[result["response"].values], (x - x.mean()) / x.std(), family="binomial"
)
reference = with_age["estimate"].sel(term=covariate)
result = result.sel(term=covariate)


def rmse(estimate: xr.DataArray) -> str:
    return f"{float(((estimate - reference) ** 2).mean(skipna=False)) ** 0.5:.2f}"


print(
    f"RMSE: naive {rmse(result['naive_estimate'])},",
    f"adjusted {rmse(result['estimate'])} at K = {int(result['k'])},",
    f"all zeros {rmse(xr.zeros_like(reference))}",
)
by_k = result["estimate_by_k"]
print("By K:", ", ".join(f"{k}: {rmse(by_k.sel(k_tried=k))}" for k in by_k["k_tried"].values if k))
