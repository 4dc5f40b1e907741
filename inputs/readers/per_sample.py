"""A folder with a file for each sample: STAR, HTSeq, featureCounts, salmon, kallisto or RSEM."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ghive.inputs.readers.delimited import TextFile
from ghive.inputs.readers.table import Table, Text, Tile
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, quote

_COUNTS = ("NumReads", "est_counts", "expected_count")
_STRANDS = ["unstranded", "forward", "reverse"]
# A stranded protocol puts nearly all reads on one strand, and an unstranded one half.
_STRANDED_SHARE = 0.8


class PerSampleTable(Table):
    """Genes in rows, and a column for each file, which is read when its turn comes."""

    samples_in = "columns"
    indexed = True

    def __init__(
        self, folder: Path, files: Mapping[str, Path], encoding: str | None, layer: str | None
    ) -> None:
        self._files = [TextFile(path, encoding) for path in files.values()]
        rows = self._files[0].rows()
        self._skip, self._width = int(not rows[0][-1].isdigit()), len(rows[0])
        self._genes = [row[0] for row in rows[self._skip :]]
        super().__init__(str(folder), ["", *_sample_names(list(files))], len(self._genes))
        self.matrix = range(1, len(self.columns))
        self.aliases = [["", *files]]
        self.log.notes.append(f"{counted(len(files), 'file')} hold one sample each")
        fields = _fields(rows, self._skip)
        self._field = fields[self.pick(layer, list(fields))]

    def read(self, columns: Sequence[int]) -> list[pd.Series]:
        return [pd.Series(self._values(column) if column else self._genes) for column in columns]

    def tiles(self, columns: np.ndarray, cells: int) -> Iterator[Tile]:
        for at, column in enumerate(columns):
            values = pa.array(self._values(column), pa.large_string())
            yield Tile(0, at, Text(values, (self.n_rows, 1)))

    def place(self, row: int) -> str:
        return f"the line of {quote(self._genes[row])}"

    def _values(self, column: int) -> list[str]:
        file = self._files[column - 1]
        rows = file.rows()[self._skip :]
        values = {row[0]: row[self._field] for row in rows if len(row) == self._width}
        if odd := values.keys() ^ set(self._genes):
            raise InputError(
                f"{file.name} and {self._files[0].name} do not both have a full line for "
                f"{quote(min(odd))}. Count every sample against one annotation."
            )
        return [values[gene] for gene in self._genes]


def _fields(rows: list[list[str]], has_header: int) -> dict[str, int]:
    """The place of each quantity in a line, with the one to read by default first."""
    last = len(rows[0]) - 1
    if rows[0][0] == "N_unmapped" and last == len(_STRANDS):
        forward, reverse = (sum(int(row[at]) for row in rows[4:]) for at in (2, 3))
        stranded = max(forward, reverse) > _STRANDED_SHARE * (forward + reverse)
        first = 1 + stranded * (1 + (reverse > forward))
        return {_STRANDS[at - 1]: at for at in (first, 1, 2, 3)}
    if not has_header or rows[0][0] == "Geneid":
        return {"counts": last}
    fields = sorted(enumerate(rows[0][1:], 1), key=lambda field: field[1] not in _COUNTS)
    return {name: at for at, name in fields}


def _sample_names(paths: list[str]) -> list[str]:
    """The paths without the ending that they share, from its first separator on."""
    tails = (paths[0][at:] for at in range(len(paths[0]) + 1))
    shared = next(tail for tail in tails if all(path.endswith(tail) for path in paths))
    cuts = [at for mark in ("/", ".", "ReadsPerGene") if (at := shared.find(mark)) >= 0]
    ending = shared[min(cuts, default=len(shared)) :]
    return [path.removesuffix(ending).rstrip("._-") or path for path in paths]
