"""Read the inputs: open, join, assign roles, stream the responses, build the design, check."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ghive.inputs.formats import Opener
from ghive.inputs.limits import tile_cells
from ghive.inputs.log import Log, Progress, silently
from ghive.inputs.model.design import build_design
from ghive.inputs.model.roles import Roles
from ghive.inputs.model.sampling import (
    crossings,
    forgotten_strata,
    groupings_of,
    random_slopes,
    read_sampling,
    sampling_variables,
)
from ghive.inputs.model.subsets import kept_samples
from ghive.inputs.model.variables import Parsing, read_variables
from ghive.inputs.opening import open_inputs, require_wide
from ghive.inputs.options import IngestOptions
from ghive.inputs.responses import intensities
from ghive.inputs.responses.annotations import Columns, about_responses, about_samples
from ghive.inputs.responses.offsets import read_cell_offset, sample_offset
from ghive.inputs.responses.outcomes import read_outcomes
from ghive.inputs.responses.size_factors import has_pools
from ghive.inputs.responses.sums import Groups, Sums, response_groups, sample_groups
from ghive.inputs.samples.join import Joined, Samples
from ghive.inputs.values.cells import MissingCodes
from ghive_lib.data.blocks import Matrix
from ghive_lib.data.checks import check_design
from ghive_lib.data.missing import curve_of
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, listing, quote

_DESCRIPTIONS = {
    "sample": "The id of each sample analysed.",
    "response": "The name of each response.",
    "term": "The name of each column of the design.",
    "x": "The design matrix.",
    "projected": "Whether the term's effects are adjusted: not the intercept's or a nuisance's.",
    "source": "The term of the formula that the column comes from.",
    "offset": "The offset, on the scale of the linear predictor.",
    "cluster": "The label of the sample's cluster, which may repeat in other strata.",
    "grouping": "The name of each way in which the samples are clustered.",
    "grouping_label": "The label of the sample's cluster in each grouping.",
    "stratum": "The label of the sample's stratum.",
    "survey_weight": "The sample's survey weight.",
    "stratum_units": "The sampling units in the sample's stratum, with those that were dropped.",
    "detection_limit": "The value that is seen half of the time in the sample.",
    "response_family": "The family of each response.",
    "fold": "The half of the sample split, 0 or 1, that the fold column gave.",
    "dropped_sample": "The id of each sample left out.",
    "dropped_reason": "Why the sample was left out.",
    "rare_response": "The name of each response left out as too rare.",
    "annotation": "What the inputs say of each response, as text.",
    "annotation_name": "The name of each annotation of the responses.",
    "sample_annotation": "The columns that describe the samples and are not in the model, as text.",
    "sample_column": "The name of each of those columns.",
}


@dataclass(frozen=True)
class Ingested:
    dataset: xr.Dataset
    y: Matrix
    trials: Matrix | None
    cell_offset: Matrix | None


def read_inputs(
    options: IngestOptions,
    *,
    scratch: Path,
    memory: int,
    counts_as: str,
    progress: Progress = silently,
) -> Ingested:
    """Large matrices stay in files under `scratch`, which must outlive the result."""
    log = Log()
    with ExitStack() as stack:
        opener = Opener(options, memory, scratch, stack)
        joined = open_inputs(opener, log)
        roles = Roles(joined, options, log)
        require_wide(joined, roles, options)
        MissingCodes(options.na_values).require_columns(roles.all_names)
        parsing = Parsing(options, log, progress)
        joined = replace(joined, samples=kept_samples(joined, roles, parsing))
        sampling, drawn = read_sampling(joined, roles, parsing)
        joined = replace(joined, samples=drawn)
        variables = read_variables(joined, roles, parsing)
        joined = replace(joined, samples=_complete_samples(joined.samples, variables))
        about = about_responses(joined, roles.responses, opener, log)
        sums = _sums(joined, roles, variables, sampling, about, parsing)
        outcomes = read_outcomes(sums, roles, variables, parsing, scratch, memory, counts_as)
        samples, responses = outcomes.samples, outcomes.responses
        cell_offset = read_cell_offset(opener, outcomes, log)
        sheet = about_samples(joined, roles, parsing)
    about = _of_kept(about, sums.of_responses, sums.responses.positions, responses.positions)
    sheet = _of_kept(sheet, sums.of_samples, sums.joined.samples.positions, samples.positions)
    annotations = {
        ("annotation", "response", "annotation_name"): about,
        ("sample_annotation", "sample", "sample_column"): sheet,
    }
    _report_tables(joined, log)
    _report_dropped(samples, log)
    variables = {v: column.loc[samples.positions] for v, column in variables.items()}
    design = build_design(roles, variables, samples.ids, options, memory, log)
    check_design(design.x, design.terms)

    data: dict[str, Any] = {
        "x": (("sample", "term"), design.x),
        "projected": ("term", np.array(design.projected)),
        "source": ("term", _text(design.sources)),
        "dropped_sample": ("dropped", _text([sample for sample, _ in samples.dropped])),
        "dropped_reason": ("dropped", _text([reason for _, reason in samples.dropped])),
    }
    sampling = sampling.loc[samples.positions]
    data |= sampling_variables(sampling)
    groupings = groupings_of(roles, sampling)
    log.notes += crossings(groupings)
    log.warnings += forgotten_strata(roles, groupings, sheet)
    cells = tile_cells(memory)
    offset = sample_offset(roles, variables, outcomes, cell_offset, options, cells, log)
    if offset is not None:
        data["offset"] = ("sample", offset)
    data |= {name: ("response", values) for name, values in outcomes.families.arrays().items()}
    if roles.fold is not None:
        data["fold"] = ("sample", _folds(variables[roles.fold], log))
    names = {"sample": samples.ids, "response": responses.names, "term": design.terms}
    for (name, *dims), columns in annotations.items():
        if columns:
            data[name], names[dims[1]] = (dims, _text(list(columns.values())).T), list(columns)
    if outcomes.rare:
        data["rare_response"] = ("rare", _text(outcomes.rare))
    attrs: dict[str, Any] = {"family": outcomes.families.name, "formula": design.formula}
    attrs |= {"levels": design.levels, "coding": design.coding}
    if roles.slopes:
        attrs["random_slopes"] = random_slopes(roles, design, groupings)
    if len(roles.slopes) > 1:
        names["grouping"] = [*roles.slopes]
    log.warnings += intensities.warnings_for(outcomes, options, joined.table.intensities)
    if options.missing == "low":
        curve = curve_of(outcomes.values, design.x, outcomes.families)
        data["detection_limit"] = ("sample", curve.limit)
        attrs["detection"] = {"width": float(curve.width), "variance": curve.variance}
        log.notes.append(curve.in_words())
    if (
        options.size_factors
        and outcomes.families.is_count.all()
        and has_pools(outcomes.values, cells)
    ):
        attrs["relative_offset"] = True
    if outcomes.transform:
        attrs["transform"] = outcomes.transform
    dataset = xr.Dataset(
        data,
        coords={dim: _text(labels) for dim, labels in names.items()},
        attrs=attrs | vars(log),
    )
    for key, variable in dataset.variables.items():
        variable.attrs["description"] = _DESCRIPTIONS[str(key)]
    stored = cell_offset and cell_offset.stored_as(np.dtype(float), memory, cells)
    return Ingested(dataset, outcomes.y, outcomes.trials, stored)


def _sums(
    joined: Joined,
    roles: Roles,
    variables: dict[int, pd.Series],
    sampling: pd.DataFrame,
    about: Columns,
    parsing: Parsing,
) -> Sums:
    options, clusters = parsing.options, dict(enumerate(roles.slopes))
    if (options.sum_samples or options.sum_responses) and (
        options.trials or options.offsets is not None
    ):
        raise InputError("--trials and --offsets cannot be summed. Leave them out, or sum by hand.")
    needed = [
        *variables.values(),
        *(each.rename(clusters.get(n, n)) for n, each in sampling.items()),
    ]
    needed = [column.loc[joined.samples.positions] for column in needed]
    groups = (
        sample_groups(joined, roles, needed, parsing),
        response_groups(roles.responses, about, parsing),
    )
    return Sums(joined, roles.responses, *groups)


def _of_kept(columns: Columns, groups: Groups | None, positions: Any, kept: Any) -> Columns:
    """What the columns say of the samples, responses or sums that are left in the end."""
    columns = columns if groups is None else groups.described(columns, "n_summed")
    places = pd.Index(positions).get_indexer(kept).tolist()
    found = {name: [values[at] for at in places] for name, values in columns.items()}
    return {name: values for name, values in found.items() if any(values)}


def _text(labels: Any) -> np.ndarray:
    return np.array(labels, dtype=object)


def _report_tables(joined: Joined, log: Log) -> None:
    for role, table in (("sample sheet", joined.sheet), ("table", joined.table)):
        if table:
            log.notes[:0] = [f"In the {role}, {remark}." for remark in table.log.notes]
            log.warnings[:0] = [f"In the {role}, {remark}." for remark in table.log.warnings]


def _complete_samples(samples: Samples, variables: dict[int, pd.Series]) -> Samples:
    lacking: dict[int, list[str]] = {}
    for column in variables.values():
        for at in np.flatnonzero(column.isna()).tolist():
            lacking.setdefault(at, []).append(str(column.name))
    if len(lacking) == len(samples.ids):
        worst = max(variables.values(), key=lambda column: column.isna().sum())
        raise InputError(
            f"Every sample has a missing covariate; {quote(worst.name)} is missing for "
            f"{worst.isna().sum():,} of {len(worst):,}. Take it out, or check --na-values."
        )
    return samples.without({at: f"missing {', '.join(names)}" for at, names in lacking.items()})


def _report_dropped(samples: Samples, log: Log) -> None:
    if reasons := Counter(reason for _, reason in samples.dropped).most_common():
        shown = [f"{reason} ({times:,})" for reason, times in reasons[:6]]
        if len(reasons) > 6:
            shown.append(f"other reasons ({sum(times for _, times in reasons[6:]):,})")
        log.warnings.append(
            f"Dropped {counted(len(samples.dropped), 'sample')} and kept {len(samples.ids):,}: "
            f"{'; '.join(shown)}."
        )


def _folds(column: pd.Series, log: Log) -> np.ndarray:
    labels = pd.Categorical(column).remove_unused_categories()
    names = [f"{label:g}" if isinstance(label, float) else label for label in labels.categories]
    if len(names) != 2:
        raise InputError(
            f"The fold column {quote(column.name)} must have exactly two labels, but has "
            f"{listing(names)}. Correct it, or leave out --fold-column for a random split."
        )
    log.notes.append(f"The folds are {listing(names)} of {quote(column.name)}.")
    return labels.codes.astype(np.int8)
