"""The columns that say how samples were drawn: clusters, strata and survey weights."""

import re
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ghive.inputs.log import flag
from ghive.inputs.model.design import Design
from ghive.inputs.model.roles import Roles
from ghive.inputs.model.variables import Parsing, interpret, raw_columns
from ghive.inputs.readers.table import Table
from ghive.inputs.samples.join import Joined, Samples
from ghive.inputs.values.names import fold
from ghive_lib.dependence.components import require_variation
from ghive_lib.dependence.groups import Groups
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, in_prose, quote

_STRATA = re.compile(r"strat(a|um)|stra$|ststr")  # as in NHANES's SDMVSTRA and BRFSS's _STSTR


@dataclass(frozen=True)
class _Column:
    """A column at the rows that the design consists of."""

    source: Table
    rows: np.ndarray
    values: pd.Series

    def refuse(self, wrong: np.ndarray, remedy: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            value = self.values.iloc[at]
            raise InputError(
                f"{self.source.name}, {self.source.place(self.rows[at])}, column "
                f"{quote(self.values.name)} has {'no value' if pd.isna(value) else quote(value)}. "
                + remedy
            )


def read_sampling(joined: Joined, roles: Roles, parsing: Parsing) -> tuple[pd.DataFrame, Samples]:
    """The design's variables by the samples' positions, and the samples that have a weight.

    A grouping's labels are in the column of its number. Samples that are dropped, or that only the
    file of the design lists, are a domain of a survey: its variance needs `stratum_units`, the
    number of units with them counted in.
    """
    samples, groupings, is_survey = joined.samples, [*roles.random.groupings], bool(roles.sampling)
    wanted = roles.sampling | {f"column {each}": each for each in roles.random.columns}
    if not wanted:
        return pd.DataFrame(index=samples.positions), samples
    raw = {v: (source, values) for v, source, values in raw_columns(roles, [*wanted.values()])}
    sources = {source for source, _ in raw.values()}
    whole = is_survey and len(sources) == 1 and sources <= {joined.sheet, joined.table}
    whole &= bool(groupings) or pd.Index(samples.sheet_rows).is_unique
    columns = {}
    for name, variable in wanted.items():
        source, values = raw[variable]
        rows = np.arange(source.n_rows) if whole else joined.rows_in(source)
        values = interpret(values.iloc[rows], source, rows, name != "survey_weight", parsing)
        columns[name] = _Column(source, rows, values)

    design = pd.DataFrame({name: column.values for name, column in columns.items()})
    drawn = np.ones(len(design), dtype=bool)
    if weights := columns.pop("survey_weight", None):
        drawn = _positive(weights)
    for column in columns.values():
        column.refuse(column.values.isna().to_numpy() & drawn, "Give it a label, or remove it.")
    design = design.astype(dict.fromkeys(columns, object))
    labels = [combined_labels([design[f"column {c}"] for c in each]) for each in groupings]
    design = pd.DataFrame({name: design[name] for name in roles.sampling} | dict(enumerate(labels)))
    if len(groupings) < 2:
        parsing.log.notes.append(_count_units(design, drawn, is_survey))
    if not is_survey:
        design = design.drop(columns="stratum_units", errors="ignore")
    own = joined.rows_in(sources.pop()) if whole else np.arange(len(design))
    reasons = dict.fromkeys(np.flatnonzero(~drawn[own]).tolist(), "zero or missing survey weight")
    if len(reasons) == len(own):
        raise InputError("No sample has a survey weight above 0. Check --survey-weights.")
    return design.iloc[own].set_axis(samples.positions), samples.without(reasons)


def combined_labels(columns: list[pd.Series]) -> pd.Series:
    """A label for each combination, "a:b", or NaN if a part is. A colon within one is escaped."""
    if len(columns) == 1:
        return columns[0]
    first, *others = (column.str.replace(r"([\\:])", r"\\\1", regex=True) for column in columns)
    return first.str.cat(others, sep=":").astype(object)


def sampling_variables(design: pd.DataFrame) -> dict[str, tuple[Any, np.ndarray]]:
    """What is stored of `read_sampling`'s table. `cluster` is the first grouping."""
    labels = design[[name for name in design if isinstance(name, int)]].to_numpy()
    found: dict[str, tuple[Any, np.ndarray]] = {
        name: ("sample", column.to_numpy())
        for name, column in design.items()
        if isinstance(name, str)
    }
    if labels.shape[1]:
        found["cluster"] = "sample", labels[:, 0]
    if labels.shape[1] > 1:
        found["grouping_label"] = ("sample", "grouping"), labels
    return found


def groupings_of(roles: Roles, sampling: pd.DataFrame) -> dict[str, Groups]:
    """Each grouping's clusters by its name, from `read_sampling`'s table."""
    return {name: Groups.of(sampling[at].to_numpy()) for at, name in enumerate(roles.slopes)}


def random_slopes(roles: Roles, design: Design, groups: dict[str, Groups]) -> dict[str, list[str]]:
    """For each grouping, the columns of the design that may have a random slope in it."""
    named = {label for labels in roles.slopes.values() for label in labels or ()}
    if named and roles.sampling:
        raise InputError("A survey has no random effects. Leave out --random-slopes.")
    sources, terms = np.array(design.sources), np.array(design.terms, dtype=object)
    for label in sorted(named):
        within = {
            name: groups[name] for name, each in roles.slopes.items() if label in (each or ())
        }
        require_variation(label, design.x[:, sources == label], within)
    return {
        name: [*terms[design.projected if labels is None else np.isin(sources, labels)]]
        for name, labels in roles.slopes.items()
    }


def crossings(groups: dict[str, Groups]) -> list[str]:
    """A note for each pair of groupings of which neither lies within the other."""
    return [
        f"{quote(a)} and {quote(b)} are crossed: a label of {quote(b)} means the same in every "
        f"cluster of {quote(a)}. If they are only numbered within those, give "
        f"{flag('--cluster', f'{a}/{b}')}."
        for a, b in combinations(groups, 2)
        if groups[a].within(groups[b]) is None and groups[b].within(groups[a]) is None
    ]


def forgotten_strata(
    roles: Roles, groups: dict[str, Groups], sheet: dict[str, list[str]]
) -> list[str]:
    """A warning if the sheet seems to hold the strata within which the units are numbered."""
    if not groups or "stratum" in roles.sampling:
        return []
    first, units = next(iter(groups.items()))
    return [
        f"The labels of {quote(first)} recur in several values of "
        f"{quote(name)}. If sampling units are numbered within those strata, different units are "
        f"now taken for one, and the tests are wrong: add {flag('--strata', name)}."
        for name, labels in sheet.items()
        if _STRATA.search(fold(name)) and units.within(Groups.of(np.array(labels))) is None
    ][:1]


def _positive(weights: _Column) -> np.ndarray:
    values = weights.values
    wrong = values.notna() if values.dtype == "category" else values < 0
    weights.refuse(wrong.to_numpy(), "A survey weight is a number from 0 up: correct it.")
    return (values > 0).to_numpy()


def _count_units(design: pd.DataFrame, drawn: np.ndarray, is_survey: bool) -> str:
    """Add `stratum_units` to `design`, and describe it. Unit labels may repeat across strata."""
    units = design.get(0, pd.Series(design.index))[drawn]
    strata = design.get("stratum", pd.Series("", design.index))
    sizes = units.groupby(strata[drawn]).nunique()
    design["stratum_units"] = strata.map(sizes).fillna(0).astype(np.int64)
    parts = [counted(int(drawn.sum()), "row")]
    parts += [counted(int(sizes.sum()), "cluster")] * (0 in design)
    parts += [f"{len(sizes):,} {'strata' if len(sizes) > 1 else 'stratum'}"] * ("stratum" in design)
    return (
        f"Before any is dropped, the {'survey' if is_survey else 'design'} has {in_prose(parts)}."
    )
