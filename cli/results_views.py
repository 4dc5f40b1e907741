"""What `ghive results` prints."""

import sys
from typing import Any

import pandas as pd
import xarray as xr

from ghive.cli import views
from ghive.cli.terminal import heading, pairs, say, table, visible
from ghive.report import summary
from ghive.report.export import inert, write_delimited
from ghive.report.wording import confidence, effect, probability, share
from ghive_lib.findings.result import names
from ghive_lib.wording import counted

_YARDSTICKS = 6


def results(found: dict[str, Any], result: xr.Dataset, on_screen: int | None) -> None:
    """With no `on_screen` a program is reading, and gets the whole table and nothing else."""
    if "rows" in found and on_screen is None:
        _for_a_pipe(found["rows"])
        return
    if "rows" in found:
        _effects(found["rows"], result, found["alpha"], on_screen)
        for contrast, measured in found["yardsticks"].items():
            title = f"Yardsticks: the share of {contrast} that each measured covariate explains"
            pairs(title, [(name, share(value)) for name, value in measured.items()][:_YARDSTICKS])
    if "factors" in found:
        _factors(found["factors"], result)
    views.files(found["outputs"])


def _for_a_pipe(rows: pd.DataFrame) -> None:
    """Tab-separated. A pipe may end at a terminal, so control characters are made visible."""
    text = {name: rows[name].map(visible) for name in rows.select_dtypes(object)}
    write_delimited(inert(rows.assign(**text)).rename(columns=visible), sys.stdout, "\t")


def _effects(rows: pd.DataFrame, result: xr.Dataset, alpha: float, limit: int | None) -> None:
    shown = rows.iloc[:limit]
    label = dict(zip(names(result, "response"), summary.labels(result), strict=True))
    scales = shown["scale"].tolist()
    is_ratio = [not scale.startswith(("log", "difference")) for scale in scales]

    def effects(name: str) -> list[str]:
        return list(map(effect, shown[name], is_ratio))

    def between(low: str, high: str) -> list[str]:
        return [" to ".join(ends) for ends in zip(effects(low), effects(high), strict=True)]

    columns = {"response": [label[name] for name in shown["response"]], "term": [*shown["term"]]}
    columns |= {"scale": scales} if len(set(scales)) > 1 else {}
    columns[f">{scales[0] if len(set(scales)) == 1 else 'effect'}"] = effects("estimate")
    columns[f">{confidence(alpha)} interval"] = between("ci_low", "ci_high")
    columns[">q"] = [*map(probability, shown["q_value"])]
    if "yardsticks" not in rows.attrs:
        columns[">shrunk"] = effects("shrunk_estimate")
        columns[">lfsr"] = [*map(probability, shown["lfsr"])]
    for name in shown:
        if name.endswith("_estimate") and name != "shrunk_estimate":
            columns[f">{name.removesuffix('_estimate')}"] = effects(name)
    if "share" in shown:
        columns[">at a share of"] = [*map(share, shown["share"])]
        columns[">range"] = between("range_low", "range_high")
    if "holds" in shown and int(result["k"]):
        columns[">robustness"] = [*map(share, shown["robustness"])]
        columns["holds"] = ["yes" if holds else "no" for holds in shown["holds"]]
    if (shown["status"] != "ok").any():
        columns["status"] = [*shown["status"]]
    table([*columns], zip(*columns.values(), strict=True))
    say()
    say(
        f"{counted(len(rows), 'row')} kept, {(rows['q_value'] < alpha).sum():,} with q < {alpha:g}."
        + (
            f" These are the first {len(shown)}; --out or a pipe gets all."
            * (len(shown) < len(rows))
        )
    )


def _factors(found: dict[str, Any], result: xr.Dataset) -> None:
    shares = [(part, share(value)) for part, value in found["variance_shares"].items()]
    pairs("Mean share of a response's variance", shares)
    heading(f"{counted(int(result['k']), 'hidden factor')}")
    label = dict(zip(names(result, "response"), summary.labels(result), strict=True))
    for number, leading in enumerate(found["leading_responses"], start=1):
        clear = [
            f"{row['column']} ({share(row['r_squared'])})"
            for row in sorted(found["relations"], key=lambda row: -row["r_squared"])
            if row["factor"] == number and row["q_value"] < result.attrs["alpha"]
        ]
        say(f"  {number}. follows {', '.join(clear[:4]) or 'no known column'}")
        say(f"     moves {', '.join(label[name] for name in leading[:5])}")
