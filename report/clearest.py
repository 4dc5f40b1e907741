"""The table of the clearest effects, as the terminal, a notebook and the page show it."""

import math
from typing import Any

from ghive.report.wording import Table, confidence, effect, interval, probability, share, table_of

KEY = (
    "naive: unadjusted. robustness: the share of the covariate's variance that hidden factors "
    "must explain to undo the effect."
)


def clearest_table(rows: list[dict[str, Any]], alpha: float) -> Table:
    """`rows` are a summary's `strongest`. Those of older runs have only the model's own scale."""
    rows = [{name: math.nan if v is None else v for name, v in row.items()} for row in rows]
    scales = [row.get("scale", "estimate") for row in rows]
    one_scale = len(set(scales)) == 1

    def shown(name: str) -> list[str]:
        return [effect(row.get("shown", row)[name], row.get("is_ratio", False)) for row in rows]

    def between(row: dict[str, Any]) -> str:
        ends = row.get("shown", row)
        return interval(ends["ci_low"], ends["ci_high"], row.get("is_ratio", False))

    columns = {
        "response": [row.get("label", row["response"]) for row in rows],
        "term": [row.get("term_label", row["term"]) for row in rows],
        "scale": [] if one_scale else scales,
        f">{scales[0] if one_scale else 'effect'}": shown("estimate"),
        f">{confidence(alpha)} interval": [*map(between, rows)],
        ">q": [probability(row["q_value"]) for row in rows],
        ">naive": shown("naive_estimate"),
        ">robustness": [share(row["robustness"]) for row in rows if "robustness" in row],
        "holds": ["yes" if row["holds"] else "no" for row in rows if "holds" in row],
        "status": [row["status"] for row in rows if any(each["status"] != "ok" for each in rows)],
    }
    return table_of("The clearest effects", columns)
