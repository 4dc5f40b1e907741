"""Score the latest run's log odds ratios against survey regressions that are also given age."""

from pathlib import Path

import pandas as pd

import ghive
import ghive_lib

slopes = ghive_lib.results(ghive.open_run()).query("scale == 'log odds ratio'")
(covariate,) = slopes["term"].unique()
slopes = slopes.set_index("response")

people = pd.read_csv(Path(__file__).parents[1] / "data" / "nhanes.csv")
people = people.dropna(subset=covariate).query("exam_weight > 0")
x = people[[covariate, "age"]]
with_age = ghive_lib.fit_naive(
    people[slopes.index],
    (x - x.mean()) / x.std(),
    family="binomial",
    survey_weights=people["exam_weight"],
    strata=people["stratum"],
    cluster=people["psu"],
)
reference = with_age["estimate"].sel(term=covariate).to_series()

answers = {"naive": slopes["naive_estimate"], "adjusted": slopes["estimate"], "all zeros": 0}
errors = {name: ((each - reference) ** 2).mean(skipna=False) for name, each in answers.items()}
print("RMSE:", ", ".join(f"{name} {error**0.5:.2f}" for name, error in errors.items()))
