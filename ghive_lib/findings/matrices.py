"""Line up the responses, offsets and trials with a result's samples and responses."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ghive_lib.data.blocks import Matrix
from ghive_lib.errors import InputError
from ghive_lib.findings.result import names
from ghive_lib.wording import listing


class Cells(NamedTuple):
    """Each on (sample, response), in memory or not."""

    y: Matrix
    trials: Matrix | None = None
    cell_offset: Matrix | None = None


def cells_of(result: xr.Dataset, y: Any = None, *, trials: Any = None, offset: Any = None) -> Cells:
    """Each as given, or else as the result holds it. It always holds an offset for each sample."""
    y, trials, offset = (
        result.get(name) if given is None else given
        for name, given in zip(Cells._fields, (y, trials, offset), strict=True)
    )
    if y is None:
        raise InputError("Give Y, the responses that were fitted. Only a stored run has its own.")
    if "mean_cell_offset" not in result:
        offset = None
    elif offset is None:
        raise InputError("This result was fitted with a matrix of offsets. Give it as offset.")
    given = {"Y": y, "trials": trials, "offset": offset}
    return Cells(*(_matrix(result, source, role) for role, source in given.items()))


def places(wanted: list[str], labels: pd.Index, role: str) -> np.ndarray:
    """Where each of the result's samples or responses is among `labels`."""
    labels = labels.map(str)
    if labels.tolist() == wanted:
        return np.arange(len(wanted))
    if labels.has_duplicates:
        raise InputError(f"{role} has {listing(labels[labels.duplicated()])} twice. Rename one.")
    found = labels.get_indexer(wanted)
    if (found < 0).any():
        raise InputError(
            f"{role} lacks {listing(np.array(wanted, object)[found < 0])}, which the result has. "
            f"It has {listing(labels[:3])} and so on. Give the data that were fitted."
        )
    return found


def _matrix(result: xr.Dataset, source: Any, role: str) -> Any:
    shape = result.sizes["sample"], result.sizes["response"]
    if source is None:
        return None
    if isinstance(source, xr.DataArray) and source.dims == ("sample", "response"):
        if all(names(source, dim) == names(result, dim) for dim in ("sample", "response")):
            return source.variable  # it may be on disk, and is read by slices
        source = source.to_pandas()
    if hasattr(source, "obs_names"):
        source = source.to_df()
    if isinstance(source, pd.Series | pd.DataFrame):
        source = source.iloc[places(names(result, "sample"), source.index, role)]
        if role == "Y" or source.shape[1:] > (1,):
            frame = pd.DataFrame(source)
            source = frame.iloc[:, places(names(result, "response"), frame.columns, role)]
        source = source.to_numpy(np.float64, na_value=np.nan)
    if hasattr(source, "tocsc"):
        source = source.tocsc()
    elif hasattr(source, "__array__") or not hasattr(source, "shape"):  # not one read by slices
        source = np.ma.filled(source.astype(float), np.nan) if np.ma.isMA(source) else source
        source = np.asarray(source)[:, None] if np.ndim(source) == 1 else np.asarray(source)
        if role != "Y" and source.shape in ((), (shape[0], 1)):
            source = np.broadcast_to(source, shape)
    if source.shape != shape:
        raise InputError(
            f"{role} has the shape {source.shape}, and the result {shape[0]:,} samples by "
            f"{shape[1]:,} responses. Give the data that were fitted."
        )
    return source
