"""Where the findings of the last two runs, and of the naive fit, lie in the genome."""

from pathlib import Path

import pandas as pd
from scipy.stats import false_discovery_control

import ghive

AUTOSOMES = [str(number) for number in range(1, 23)]
genes = pd.read_csv(Path(__file__).parents[1] / "data" / "cheung_genes.csv", dtype=str)
chromosome = genes.set_index("gene")["chrom"]

results = [ghive.open_run(run)["infer"].to_dataset() for run in ("latest", "previous")]
p_values = {"naive": results[0]["naive_p_value"]}
p_values |= {f"K = {int(result['k'])}": result["p_value"] for result in results}

counts = {}
for name, values in p_values.items():
    p = values.sel(term="male").to_series().dropna().sort_values()
    top, found = chromosome[p.index[:20]], chromosome[p.index[false_discovery_control(p) < 0.05]]
    counts[name] = {
        "X/Y in top 20": top.isin(["X", "Y"]).sum(),
        "X/Y at q < 0.05": found.isin(["X", "Y"]).sum(),
        "autosomal at q < 0.05": found.isin(AUTOSOMES).sum(),
    }
print(pd.DataFrame(counts).to_string())
