"""The report's figures, for notebooks and papers.

Each function takes a result, from `ghive_lib.fit` or the `infer` stage of a stored run, and returns
a new matplotlib Figure that pyplot does not know of: keep it with `figure.savefig("name.pdf")`.
"""

from ghive.report.effect_plots import adjustment, intervals, p_values, volcano
from ghive.report.factor_plots import factors, k_selection

__all__ = ["adjustment", "factors", "intervals", "k_selection", "p_values", "volcano"]
