"""A stored result with its inputs, read without loading the matrices."""

import xarray as xr

from ghive.store.artifacts import Artifact
from ghive_lib.findings.matrices import Cells
from ghive_lib.findings.result import with_inputs


def result_of(infer: Artifact, ingest: Artifact) -> xr.Dataset:
    return with_inputs(infer.load(), ingest.load(without=Cells._fields))


def stored_cells(ingest: Artifact) -> Cells:
    return Cells(**{n: ingest.array(n) for n in Cells._fields if n in ingest.variables})
