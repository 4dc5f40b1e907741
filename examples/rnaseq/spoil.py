"""Two analyses of every tenth gene in which every finding is known to be false."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ghive_lib

DATA = Path(__file__).parents[1] / "data"
SHUFFLES = 6

warnings.simplefilter("ignore", ghive_lib.GhiveWarning)

counts = pd.read_csv(DATA / "cheung_counts.csv", index_col=0).iloc[:, ::10]
samples = pd.read_csv(DATA / "cheung_samples.csv", index_col=0).loc[counts.index]
rng = np.random.default_rng(0)


def analyse(y: pd.DataFrame, group: np.ndarray) -> pd.DataFrame:
    x, depth = pd.DataFrame({"group": group}, y.index), np.log(samples["library_size"])
    return ghive_lib.results(ghive_lib.fit(y, x, family="negative-binomial", offset=depth))


groups = [rng.permutation(samples["male"]) for _ in range(SHUFFLES)]
tests = pd.concat(analyse(counts, group) for group in groups)
print(f"Shuffled labels: p < 0.05 in {(tests['p_value'] < 0.05).mean():.2f} of {len(tests)} tests")

batch = np.ix_(groups[0] == 1, range(50))
spoilt = counts.to_numpy(copy=True)
spoilt[batch] = rng.binomial(spoilt[batch], 0.25)
tests = analyse(pd.DataFrame(spoilt, counts.index), groups[0])
found, hold = (tests["q_value"] < 0.05).sum(), tests["holds"].sum()
print(f"A batch that is the group: {found} findings, of which {hold} hold")
