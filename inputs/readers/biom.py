"""BIOM tables: version 1 in JSON, and version 2 in HDF5, which is read without loading it."""

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ghive.inputs.limits import check_loaded, check_shape
from ghive.inputs.readers.annotated import (
    blocks_of,
    joined,
    labelled_matrix,
    read_values,
    stored_blocks,
)
from ghive.inputs.readers.delimited import TextFile
from ghive.inputs.readers.table import Table
from ghive_lib.errors import InputError

# Python's lists and numbers take this many bytes for each character of JSON.
_LOADED_SIZE = 16
_NOTE = "the matrix is a BIOM table"


def holds_biom(root: Any) -> bool:
    return "observation/ids" in root and "sample/matrix" in root


def open_biom(name: str, root: Any) -> Table:
    shape = len(root["sample/ids"]), len(root["observation/ids"])
    check_shape(name, *shape)
    sides = [_stored_side(root[axis]) for axis in ("sample", "observation")]
    blocks = stored_blocks(root["sample/matrix"], shape, by_row=True)
    table = labelled_matrix(name, sides[0], sides[1], blocks)
    table.log.notes.append(_NOTE)
    return table


def _stored_side(group: Any) -> pd.DataFrame:
    metadata = group.get("metadata")
    about = metadata.items() if hasattr(metadata, "items") else ()
    # HDF5 takes / for a folder, so BIOM writes this in its place.
    columns = {key.replace("@@SLASH@@", "/"): read_values(values) for key, values in about}
    return pd.DataFrame(columns, read_values(group["ids"]))


def open_json_biom(source: TextFile, memory: int) -> Table:
    content = ""
    with source.decoded() as text:
        while part := text.read(2**24):
            content += part
            check_loaded(source.name, _LOADED_SIZE * len(content), memory)
    document = json.loads(content.lstrip("\ufeff"))
    if not {"rows", "columns", "data", "matrix_type"} <= document.keys():
        raise InputError(f"{source.name} is JSON, but not a BIOM table. Save the table as CSV.")
    samples, observations = _side(document["columns"]), _side(document["rows"])
    shape = len(observations), len(samples)
    check_shape(source.name, *shape)
    data = np.array(document["data"], dtype=float)
    if document["matrix_type"] == "sparse":
        rows, columns, values = data.reshape(-1, 3).T
        matrix = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape)
    else:
        matrix = data.reshape(shape)
    table = labelled_matrix(source.name, samples, observations, blocks_of(matrix.T))
    table.log.notes.append(_NOTE)
    return table


def _side(entries: list[dict[str, Any]]) -> pd.DataFrame:
    about = [{k: joined(v) for k, v in (entry.get("metadata") or {}).items()} for entry in entries]
    return pd.DataFrame(about, [entry["id"] for entry in entries])
