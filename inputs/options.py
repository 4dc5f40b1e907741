"""The settings that decide how input files become responses and a design."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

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


def is_frame(value: object) -> bool:
    """Whether `value` is a DataFrame, found out without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def _path_or_frame(value: Any, as_path: ValidatorFunctionWrapHandler) -> Any:
    return value if is_frame(value) else as_path(value)


def _as_items(value: Any) -> Any:
    """Accept "a,b", ["a", "b"], a number, or {"Region": "Kil"} for "Region=Kil"."""
    if value is None:
        return ()
    if isinstance(value, Mapping):
        return tuple(f"{key}={item}" for key, items in value.items() for item in _as_list(items))
    if isinstance(value, str):
        value = value.split(",")
    return tuple(text for item in _as_list(value) if (text := str(item).strip()))


def _as_list(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


Source = Annotated[Path, WrapValidator(_path_or_frame), PlainSerializer(lambda value: value)]
Items = Annotated[tuple[str, ...], BeforeValidator(_as_items)]


class IngestOptions(BaseModel):
    """What to read, and which columns play which part."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    table: Source = Field(description="The data; with a sample sheet, the response matrix.")
    samples: Source | None = Field(
        default=None, description="A sample sheet with the covariates, joined by sample id."
    )
    responses: Items = Field(
        default=(), description="Response columns or globs. Default for a matrix: all."
    )
    exclude: Items = Field(default=(), description="Columns or globs to leave out of responses.")
    covariates: Items = Field(default=(), description="Covariate columns or globs.")
    nuisance: Items = Field(
        default=(), description="Covariates that are fitted but not adjusted, such as batch."
    )
    family: Literal["auto", FamilyName] = Field(
        default="auto", description="The distribution of the responses."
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
    size_factors: bool = Field(
        default=False, description="Add log median-of-ratios size factors to the offset."
    )
    trials: Items = Field(
        default=(),
        description="Binomial trials: a number, a column, or one column per response ('*_n').",
    )
    positive: Items = Field(
        default=(), description="The labels or codes of binary responses that count as 1."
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
    layer: str | None = Field(
        default=None, description="The AnnData layer, or zarr or netCDF variable, of responses."
    )
    sheet: str | None = Field(default=None, description="The Excel worksheet of the table.")
    samples_sheet: str | None = Field(
        default=None, description="The Excel worksheet of the sample sheet."
    )
