"""AnnData's on-disk layout, in HDF5 or zarr, read without loading the matrix."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ghive.inputs.limits import check_shape
from ghive.inputs.readers.annotated import (
    AnnotatedTable,
    Blocks,
    choose_layer,
    dense_blocks,
    require_numeric,
)
from ghive.inputs.readers.table import Table, Tile, as_text
from ghive_lib.errors import InputError
from ghive_lib.tiling import spans
from ghive_lib.wording import listing, quote


def is_anndata(root: Any) -> bool:
    return hasattr(root, "keys") and "obs" in root and "var" in root and _is_group(root["obs"])


def open_anndata(name: str, root: Any, layer: str | None) -> Table:
    paths = {"X": "X", "raw": "raw/X"}
    paths |= {key: f"layers/{key}" for key in (root["layers"].keys() if "layers" in root else ())}
    paths = {key: path for key, path in paths.items() if path in root}
    chosen = choose_layer(name, layer, list(paths), ["X"])
    matrix, obs = root[paths[chosen]], root["obs"]
    var = root["raw/var" if paths[chosen] == "raw/X" else "var"]
    n_rows, n_columns = map(int, matrix.attrs["shape"] if _is_group(matrix) else matrix.shape)
    check_shape(name, n_rows, n_columns)
    require_numeric(name, chosen, (matrix["data"] if _is_group(matrix) else matrix).dtype)

    index = obs.attrs["_index"]
    annotations: list[Any] = [("" if index == "_index" else index, partial(_column, obs, index))]
    annotations += [
        (key, partial(_column, obs, key)) for key in obs.attrs["column-order"] if key != index
    ]
    labels = _column(var, var.attrs["_index"]).tolist()
    if len(labels) != n_columns or len(_column(obs, index)) != n_rows:
        raise InputError(f"{name}: obs and var do not fit the matrix. Write the file again.")
    if _is_group(matrix):
        blocks = _sparse_blocks(matrix, n_rows, n_columns)
    else:
        blocks = dense_blocks(matrix, matrix.chunks)
    table = AnnotatedTable(name, annotations, labels, n_rows, blocks)
    table.indexed = True
    if layer is None and len(paths) > 1:
        others = listing(key for key in paths if key != chosen)
        table.log.notes.append(f"read {quote(chosen)} (--layer picks one of {others})")
    return table


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _values(array: Any) -> np.ndarray:
    values = np.asarray(array[:])
    if values.dtype.kind in "biuf":
        return values
    return np.array([as_text(value) for value in values.tolist()], dtype=object)


def _column(frame: Any, key: str) -> pd.Series:
    node = frame[key]
    if _is_group(node) and "codes" in node:
        return pd.Series(pd.Categorical.from_codes(node["codes"][:], _values(node["categories"])))
    if _is_group(node):
        return pd.Series(_values(node["values"]), dtype=object).mask(node["mask"][:])
    if "__categories" in frame and key in frame["__categories"]:  # written before anndata 0.8
        return pd.Series(pd.Categorical.from_codes(node[:], _values(frame["__categories"][key])))
    return pd.Series(_values(node))


def _sparse_blocks(group: Any, n_rows: int, n_columns: int) -> Blocks:
    by_row = {"csr_matrix": True, "csc_matrix": False}[group.attrs["encoding-type"]]
    n_lines, length = (n_rows, n_columns) if by_row else (n_columns, n_rows)
    data, indices, pointers = group["data"], group["indices"], np.asarray(group["indptr"][:])

    def lines(span: slice) -> Any:
        ends = pointers[span.start : span.stop + 1]
        stored = slice(int(ends[0]), int(ends[-1]))
        block = sparse.csr_array(
            (data[stored].astype(float), indices[stored], ends - ends[0]),
            shape=(len(ends) - 1, length),
        )
        block.check_format(full_check=True)
        return block

    def blocks(columns: np.ndarray, cells: int) -> Iterator[Tile]:
        for span in spans(n_lines, cells, length):
            if by_row:
                yield Tile(span.start, 0, lines(span).toarray()[:, columns])
                continue
            start, stop = np.searchsorted(columns, [span.start, span.stop])
            if start < stop:
                yield Tile(0, int(start), lines(span)[columns[start:stop] - span.start].toarray().T)

    return blocks
