"""Build the design matrix from a parsed model and the samples that were kept."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ghive.inputs.log import Log, flag
from ghive.inputs.model.expressions import Expression, require_finite
from ghive.inputs.model.roles import Roles
from ghive.inputs.options import IngestOptions
from ghive.inputs.values.names import Names, fold
from ghive_lib.data.checks import MAX_TERMS
from ghive_lib.errors import InputError
from ghive_lib.wording import listing, quote, suggestion

_ENCODED = re.compile(r"f(\d+)(?:\[(T\.)?(\d+)\])?")

_GROUPING = re.compile(
    r"(.*_)?(id|(subj(ect)?|patient|participant|person|individual|donor|animal|mouse|rat|pair|twin"
    r"|family|litter|cage|tank|batch|run|plate|lane|chip|slide|flowcell|pool|block|plot|site|lab"
    r"|cent(er|re)|clinic|hospital|school|region|cohort|study|experiment|rep(licate)?|group|arm"
    r"|cluster|line|strain|operator)_?(id|no|nr|num|number|code)?)"
)
_QUANTITY = re.compile(
    r"(^|_)(age|dose|dosage|conc\w*|time\w*|hours?|days?|weeks?|months?|years?|visit|order|score"
    r"|stage|grade|n|per)(_|$)"
)


@dataclass(frozen=True)
class Design:
    x: np.ndarray
    terms: list[str]
    projected: list[bool]
    sources: list[str]
    formula: str
    levels: dict[str, list[str]]
    """Of each categorical factor, with the reference first."""
    coding: dict[str, list[list[str | None]]]
    """Of each term, the [covariate, level] that it multiplies. A number's level is None."""


def build_design(
    roles: Roles,
    variables: Mapping[int, pd.Series],
    ids: np.ndarray,
    options: IngestOptions,
    memory: int,
    log: Log,
) -> Design:
    from formulaic import Formula

    model = roles.model
    references = _references(roles, options)
    used = list(dict.fromkeys(factor for term in model.terms for factor in term))
    # formulaic sees only f0, f1, ... and numbered levels: no user's text, and nothing to run.
    frame: dict[str, object] = {}
    bases: dict[str, dict[int, np.ndarray]] = {}
    parts: dict[int, list[str]] = {}
    standardised, all_levels = [], {}
    for number in used:
        factor = model.factors[number]
        values = factor.evaluate(variables)
        if isinstance(values, pd.Series):
            reference = references.pop(factor.columns[0], None) or factor.reference
            levels = _levels(values, factor, reference, log)
            parts[number] = all_levels[factor.label] = list(levels.categories)
            frame[f"f{number}"] = levels.rename_categories(range(len(levels.categories)))
            continue
        require_finite(values, factor, ids)
        if factor.label == roles.name(factor.columns[0]):
            _warn_of_numbered_levels(values, factor.label, factor.columns[0] in roles.nuisance, log)
        if options.standardize and np.ptp(values, axis=0).all():
            values = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
            standardised.append(factor.label)
        if values.ndim == 1:
            frame[f"f{number}"] = values
        else:
            parts[number] = [str(column + 1) for column in range(values.shape[1])]
            bases[f"f{number}"] = dict(enumerate(values.T))
    if references:
        raise InputError(
            f"--reference names {listing(map(roles.name, references))}, which is not a "
            "categorical covariate. If its numbers are levels, name it in --categorical."
        )
    if options.standardize:
        log.notes.append(
            f"Standardised to mean 0 and sample SD 1 over the {len(ids):,} samples kept: "
            f"{listing(standardised, 30)}."
            if standardised
            else "--standardize changed nothing: no covariate is numeric."
        )
    _check_width(roles, parts, len(ids), memory)

    encoded = [":".join(f"f{factor}" for factor in term) for term in model.terms]
    matrix = Formula(["1", *encoded], _ordering="none").get_model_matrix(
        pd.DataFrame(frame, range(len(ids))), context=bases, output="numpy", na_action="ignore"
    )
    x, names = np.array(matrix, dtype=float, order="C"), matrix.model_spec.column_names

    def decode(found: re.Match[str]) -> str:
        number, contrast, part = int(found[1]), found[2] or "", found[3]
        suffix = "" if part is None else f"[{contrast}{parts[number][int(part)]}]"
        return model.factors[number].label + suffix

    def coded(found: re.Match[str]) -> list[str | None]:
        label = model.factors[int(found[1])].label
        is_level = label in all_levels
        return [label, all_levels[label][int(found[3])]] if is_level else [decode(found), None]

    terms = [_ENCODED.sub(decode, name) for name in names]
    if repeated := [term for at, term in enumerate(terms) if term in terms[:at]]:
        raise InputError(f"Two terms would be called {quote(repeated[0])}. Rename that column.")
    coding = {t: [*map(coded, _ENCODED.finditer(n))] for t, n in zip(terms, names, strict=True)}
    sources, projected = ["Intercept"], [False]
    _, *widths = map(len, matrix.model_spec.term_indices.values())  # the intercept's comes first
    for term, width in zip(model.terms, widths, strict=True):
        sources += [model.label(term)] * width
        projected += [not roles.nuisance.issuperset(model.columns(term))] * width
    formula = " + ".join(model.label(term) for term in model.terms) or "1"
    return Design(x, terms, projected, sources, formula, all_levels, coding)


def _warn_of_numbered_levels(values: np.ndarray, name: str, nuisance: bool, log: Log) -> None:
    """Whole numbers that repeat, under a name like batch or as a nuisance that goes 1, 2, 3."""
    numbers, times = np.unique(values, return_counts=True)
    if len(numbers) < 3 or (numbers % 1).any() or np.median(times) < 2:
        return
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|-", "_", name))
    balanced = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all() and np.ptp(times) <= 1
    if not _QUANTITY.search(words) and (_GROUPING.fullmatch(words) or (nuisance and balanced)):
        log.warnings.append(
            f"{quote(name)} has {len(numbers):,} whole numbers that repeat, and is fitted as one "
            f"slope. If they are labels, add {flag('--categorical', name)}."
        )


def _references(roles: Roles, options: IngestOptions) -> dict[int, str]:
    references = {}
    for item in options.reference:
        column, equals, level = item.partition("=")
        if not equals:
            raise InputError(f"--reference {quote(item)} must be written COLUMN=LEVEL.")
        references[roles.variables.find(column, "--reference")] = level.strip()
    return references


def _levels(
    values: pd.Series, factor: Expression, reference: str | None, log: Log
) -> pd.Categorical:
    """The levels that occur, with the reference first."""
    name = quote(values.name)
    used = values.cat.remove_unused_categories()
    levels = list(used.cat.categories)
    if len(levels) > 2 and 10 * len(levels) > 9 * len(values):
        raise InputError(
            f"The column {name} has {len(levels):,} different values in {len(values):,} samples, "
            "like a sample id, so it cannot be a covariate. Take it out."
        )
    if len(levels) == 1:
        raise InputError(
            f"The covariate {name} is constant: it is {quote(levels[0])} for every sample kept. "
            "Take it out."
        )
    if unused := values.cat.categories.difference(levels, sort=False).tolist():
        log.notes.append(f"No sample kept has the level {listing(unused)} of {name}; left out.")
    if lone := [level for level, times in used.value_counts(sort=False).items() if times == 1]:
        log.warnings.append(f"Only one sample has the level {listing(lone)} of {name}.")
    if reference is not None:
        known = Names(levels, f"The column {name}", noun="level")
        if reference not in known:
            raise InputError(
                f"No sample kept has the reference level {quote(reference)} of {name}. "
                + suggestion(reference, levels)
            )
        levels.insert(0, levels.pop(known.find(reference, "--reference")))
    log.notes.append(f"The reference level of {quote(factor.label)} is {quote(levels[0])}.")
    return pd.Categorical(used).reorder_categories(levels)


def _check_width(roles: Roles, parts: Mapping[int, list[str]], n: int, memory: int) -> None:
    """Refuse a design that is too large before building it."""
    widths = {
        term: math.prod(len(parts.get(factor, "1")) for factor in term)
        for term in roles.model.terms
    }
    total, widest = sum(widths.values()), max(widths, key=widths.__getitem__, default=())
    cause = f"The design has up to {total:,} columns"
    if widths.get(widest, 0) > 1:
        cause += f", {widths[widest]:,} of them from {quote(roles.model.label(widest))}"
    # `total` counts reference levels too; the exact number is checked once it is built.
    if total > 2 * MAX_TERMS:
        raise InputError(f"{cause}; the limit is {MAX_TERMS}. Use fewer covariates.")
    if 3 * 8 * n * total > memory:
        raise InputError(f"{cause}, too many for the memory budget. Raise --memory.")
