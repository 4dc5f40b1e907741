"""The sample sheet's columns as numbers or groups, and how much of a quantity each explains."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ghive_lib.findings.result import names

_MOST_NUMBERED_GROUPS = 12


class Explained(NamedTuple):
    share: np.ndarray
    p_value: np.ndarray


def sheet_columns(result: xr.Dataset) -> dict[str, pd.Series]:
    """The columns that the analysis did not use, but for constants and ids."""
    if "sample_annotation" not in result:
        return {}
    text = result["sample_annotation"].transpose("sample_column", "sample").values
    columns = zip(names(result, "sample_column"), map(typed, text), strict=True)
    return {name: values for name, values in columns if is_informative(values)}


def typed(values: np.ndarray | pd.Series) -> pd.Series:
    """Numbers, dates as days, or groups. A few repeated values, such as plates, are groups."""
    column = pd.Series(np.asarray(values, dtype=object))
    column = column.mask(column.eq(""))
    codes, distinct = pd.factorize(column)
    if len(distinct) > min(_MOST_NUMBERED_GROUPS, column.count() / 3):
        numbers = pd.to_numeric(distinct, errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            dates = pd.to_datetime(
                distinct.astype(str), errors="coerce", format="ISO8601", utc=True
            )
            numbers = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(float)
        if len(distinct) > 2 and np.isfinite(numbers).all():
            return pd.Series(np.where(codes < 0, np.nan, numbers[codes]))
    return column.astype("category")


def is_grouping(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_informative(column: pd.Series) -> bool:
    distinct, count = column.nunique(), column.count()
    return distinct > 1 and count > 2 and (distinct <= count / 2 or not is_grouping(column))


def explained_share(values: np.ndarray, column: pd.Series) -> Explained:
    """Adjusted R^2, and the F test, of each column of `values` on a slope or on the groups.

    Adjusted, because many groups explain much by chance: 1 - (1 - R^2) (n - 1) / (n - 1 - df).
    """
    known = column.notna().to_numpy()
    centred = values[known] - values[known].mean(axis=0)
    if is_grouping(column):
        groups = pd.DataFrame(centred).groupby(column.cat.codes.to_numpy()[known])
        fitted, df = groups.transform("mean").to_numpy(), groups.ngroups - 1
    else:
        slope = column.to_numpy(float)[known] - column.mean()
        fitted, df = np.outer(slope, slope @ centred) / (slope @ slope), 1
    left = len(centred) - 1 - df
    share = np.minimum((fitted**2).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-300), 1)
    adjusted = np.maximum(1 - (1 - share) * (len(centred) - 1) / left, 0.0)
    return Explained(adjusted, special.betainc(left / 2, df / 2, 1 - share))
