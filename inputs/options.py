"""The settings that decide how input files become responses and a design."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ghive_lib.families import FamilyName

_FAMILIES = get_args(FamilyName)
CONDITION = re.compile(r"(.+?)\s*(!=|>=|<=|==?|<|>)\s*(.+)", re.DOTALL)
SOURCES = ("table", "samples", "annotations", "offsets")
"""The options that name data to read."""


def _is_instance(value: object, module: str, name: str) -> bool:
    """Found out without importing the module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_frame(value: object) -> bool:
    return _is_instance(value, "pandas", "DataFrame")


def is_anndata(value: object) -> bool:
    return _is_instance(value, "anndata", "AnnData")


def _path_or_data(value: Any, as_path: ValidatorFunctionWrapHandler) -> Any:
    return value if is_frame(value) or is_anndata(value) else as_path(value)


def _one_or_several(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and not os.path.exists(value):  # noqa: PTH110 (a long list raises)
        value = value.split(",")
    if isinstance(value, list | tuple):
        return tuple(map(validate, value)) if len(value) > 1 else validate(next(iter(value), None))
    return validate(value)


def _as_items(value: Any) -> Any:
    """Accept "a,b", ["a", "b"], a number, or {"Region": "Kil"} for "Region=Kil"."""
    if value is None:
        return ()
    if isinstance(value, Mapping):
        return tuple(f"{key}={item}" for key, items in value.items() for item in _as_list(items))
    if isinstance(value, str):
        value = value.split(",")
    return tuple(text for item in _as_list(value) if (text := str(item).strip()))


def _as_conditions(value: Any) -> Any:
    """In text, a comma parts two conditions only if another follows it: a level may hold one."""
    if isinstance(value, str):
        value = re.split(r",(?=[^,]*[=<>])", value)
    if not all(map(CONDITION.fullmatch, items := _as_items(value))):
        raise ValueError("it should be conditions such as 'tissue=liver' or 'age>=18'")
    return items


def _as_list(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def _joined(value: Any) -> Any:
    """Accept ["a", "b"] for "a,b", which stays one text since a column's name may hold a comma."""
    return ",".join(_as_items(value)) if isinstance(value, list | tuple) else value


def _as_family(value: Any) -> Any:
    """Accept {"bmi": "gaussian"} or {"gaussian": ["bmi"]} for "gaussian:bmi"."""
    if isinstance(value, Mapping):
        pairs = [(key, item) for key, items in value.items() for item in _as_list(items)]
        value = [
            f"{a}:{b}" if a in _FAMILIES and b not in _FAMILIES else f"{b}:{a}" for a, b in pairs
        ]
    items = _as_items(value)
    first, colon, _ = "".join(items[:1]).partition(":")
    if (first not in _FAMILIES and items != ("auto",)) or (len(items) > 1 and not colon):
        raise ValueError(
            f"it should be {', '.join(['auto', *_FAMILIES])}, or families with their responses, "
            "such as 'binomial:has_*,gaussian:bmi'"
        )
    return ",".join(items)


Source = Annotated[Path, WrapValidator(_path_or_data), PlainSerializer(lambda value: value)]
Sources = Annotated[Source | tuple[Source, ...] | None, WrapValidator(_one_or_several)]
Items = Annotated[tuple[str, ...], BeforeValidator(_as_items)]


class IngestOptions(BaseModel):
    """What to read, and which columns play which part."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    table: Source = Field(description="The data; with a sample sheet, the response matrix.")
    samples: Sources = Field(
        default=None, description="Sample sheets with the covariates, joined by sample id."
    )
    annotations: Source | None = Field(
        default=None, description="A table that describes the responses, such as a taxonomy."
    )
    long: Items = Field(
        default=(), description="The table is long, with these columns: SAMPLE,RESPONSE,VALUE."
    )
    absent: Literal["auto", "missing", "zero"] = Field(
        default="auto", description="What a long table means by leaving a row out."
    )
    where: Annotated[tuple[str, ...], BeforeValidator(_as_conditions)] = Field(
        default=(), description="Keep the samples that meet these: 'tissue=liver', 'age>=18'."
    )
    sum_samples: Items = Field(
        default=(), description="Sum the samples that are alike in these columns: pseudobulk."
    )
    sum_responses: str | None = Field(
        default=None, description="Sum the responses by an annotation, or a rank such as genus."
    )
    responses: Items = Field(
        default=(), description="Response columns or globs. Default for a matrix: all."
    )
    exclude: Items = Field(default=(), description="Columns or globs to leave out of responses.")
    covariates: Items = Field(default=(), description="Covariate columns or globs.")
    nuisance: Items = Field(
        default=(), description="Covariates to control for, of no interest themselves: batch, say."
    )
    family: Annotated[Literal["auto", FamilyName] | str, BeforeValidator(_as_family)] = Field(
        default="auto",
        description="The distribution of the responses, or of each: 'binomial:has_*,gaussian:bmi'.",
    )
    formula: str | None = Field(
        default=None, description="The design as a formula, such as 'age * sex + log(dose)'."
    )
    categorical: Items = Field(
        default=(), description="Covariates whose values are levels, even if they are numbers."
    )
    reference: Items = Field(default=(), description="Reference levels, each as COLUMN=LEVEL.")
    offset: str | None = Field(
        default=None, description="An offset on the link scale, such as 'log(library_size)'."
    )
    offsets: Source | None = Field(
        default=None, description="A matrix of offsets, matched by sample and response."
    )
    offsets_scale: Literal["link", "raw"] = Field(
        default="link", description="With raw, logs are taken of --offsets, as lengths need."
    )
    offsets_layer: str | None = Field(
        default=None, description="Which of the matrices in --offsets to read."
    )
    cluster: Annotated[str | None, BeforeValidator(_joined)] = Field(
        default=None,
        description="Columns of donors, sites or sampling units: 'donor,sample' or 'site/plot'.",
    )
    random_slopes: Annotated[str, BeforeValidator(_joined)] = Field(
        default="auto",
        description="Terms whose effects vary between clusters: auto, none, or their names.",
    )
    strata: str | None = Field(default=None, description="The column of a survey's strata.")
    survey_weights: str | None = Field(
        default=None, description="The column of a survey's sampling weights."
    )
    size_factors: bool = Field(
        default=False,
        description="Add log median-of-ratios size factors, of counts or intensities.",
    )
    trials: Items = Field(
        default=(),
        description="Binomial trials: a number, a column, or one column per response ('*_n').",
    )
    positive: Items = Field(
        default=(), description="The labels or codes of binary responses that count as 1."
    )
    levels: Items = Field(
        default=(), description="The labels of ordinal responses, from the lowest up."
    )
    transform: Literal["auto", "none", "log", "log2", "log1p", "logit", "clr"] = Field(
        default="auto", description="Applied to the responses; auto is log2 of protein intensities."
    )
    missing: Literal["random", "low"] = Field(
        default="random", description="Why responses are missing: low is below a detection limit."
    )
    min_prevalence: float = Field(
        default=0,
        ge=0,
        allow_inf_nan=False,
        description="Drop responses found in fewer samples: a number of them, or a share below 1.",
    )
    min_count: float | None = Field(
        default=None,
        allow_inf_nan=False,
        description="The least value that counts as found. Default: any but 0.",
    )
    standardize: bool = Field(
        default=False, description="Scale numeric covariates to mean 0 and sample SD 1."
    )
    fold_column: str | None = Field(
        default=None, description="A column with two labels that gives the sample split."
    )
    id_column: str | None = Field(
        default=None, description="The column of sample ids. Default: recognised."
    )
    samples_in: Literal["auto", "rows", "columns"] = Field(
        default="auto", description="Where the response matrix has its samples."
    )
    na_values: Items = Field(
        default=(), description="More codes for a missing value: CODE, or COLUMN=CODE."
    )
    decimal: Literal["auto", "point", "comma"] = Field(
        default="auto", description="The decimal mark; the other mark then groups thousands."
    )
    encoding: str | None = Field(
        default=None, description="The encoding of text files. Default: recognised."
    )
    dialect: Literal["auto", "none"] = Field(
        default="auto", description="Whether to use the conventions of the file's own tool."
    )
    layer: str | None = Field(
        default=None, description="Which of a file's matrices to read: a layer, quantity or rank."
    )
    sheet: str | None = Field(default=None, description="The Excel worksheet of the table.")
    samples_sheet: str | None = Field(
        default=None, description="The Excel worksheet of the sample sheet."
    )

    def named_columns(self) -> list[str]:
        """The names, globs and words that the options for the design hold."""
        texts = filter(None, [self.formula, self.offset, self.cluster])
        words = re.findall(r"[^\W\d][\w.]*", " ".join(texts))
        design = filter(None, [self.cluster, self.strata, self.survey_weights])
        words += [found[1] for found in map(CONDITION.fullmatch, self.where) if found]
        return [*self.sum_samples, *self.covariates, *self.nuisance, *self.trials, *design, *words]

    @property
    def has_clusters(self) -> bool:
        return bool(self.cluster) or "|" in re.sub("`[^`]*`", "", self.formula or "")

    def family_patterns(self) -> dict[str, str]:
        """The family of each name or glob, if --family gives them. In "gaussian:a,b", b is too."""
        found, family = {}, ""
        for item in self.family.split(",") if ":" in self.family else ():
            name, colon, pattern = item.partition(":")
            family, pattern = (name, pattern) if colon and name in _FAMILIES else (family, item)
            found[pattern.strip()] = family
        return found

    def sources(self) -> dict[str, Any]:
        """Each path or object to read, by its role: "table", "samples", "samples 2" and so on."""
        found = {}
        for name in SOURCES:
            given = getattr(self, name)
            for number, source in enumerate(given if isinstance(given, tuple) else [given], 1):
                if source is not None:
                    found[name if number == 1 else f"{name} {number}"] = source
        return found
