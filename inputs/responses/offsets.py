"""The offsets: one for each sample, size factors, and one for each cell."""

import numpy as np
import pandas as pd

from ghive.inputs.formats import Opener
from ghive.inputs.limits import tile_cells
from ghive.inputs.log import Log
from ghive.inputs.model.candidates import candidates_in
from ghive.inputs.model.expressions import require_finite
from ghive.inputs.model.roles import Roles
from ghive.inputs.model.variables import Parsing
from ghive.inputs.options import IngestOptions
from ghive.inputs.readers.frames import FrameTable
from ghive.inputs.responses.intensities import median_offsets
from ghive.inputs.responses.outcomes import Outcomes
from ghive.inputs.responses.size_factors import log_size_factors
from ghive.inputs.responses.spool import Matrix
from ghive.inputs.responses.stream import stage
from ghive.inputs.samples.join import join
from ghive.inputs.values.names import Selection
from ghive_lib.data.checks import check_offset
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, listing, quote

# On a log or logit scale, an offset beyond this is a length or a size whose log was not taken.
_LARGEST_LOG = 30


def sample_offset(
    roles: Roles,
    variables: dict[int, pd.Series],
    outcomes: Outcomes,
    cell_offset: Matrix | None,
    options: IngestOptions,
    cells: int,
    log: Log,
) -> np.ndarray | None:
    """The sum of --offset and the log size factors, if either was asked for."""
    ids, parts = outcomes.samples.ids, []
    if roles.offset is not None:
        values = roles.offset.evaluate(variables)
        if isinstance(values, pd.Series) or values.ndim > 1:
            raise InputError(
                f"--offset {quote(roles.offset.label)} must give one number for each sample, as "
                "'log(library_size)' does."
            )
        parts.append(np.broadcast_to(values, len(ids)))
        require_finite(parts[0], roles.offset, ids)
        log.notes.append(f"The offset is {roles.offset.label}.")
    if options.size_factors and outcomes.families.has_units.all():
        parts.append(median_offsets(outcomes, log))
    elif options.size_factors:
        parts.append(log_size_factors(_corrected(outcomes.values, cell_offset, cells), cells, log))
    if len(parts) == 2:
        log.warnings.append(
            "The offset is the sum of --offset and the size factors. If --offset is a library "
            "size, depth is corrected twice: give only one of them."
        )
    if parts and outcomes.families.is_mixed:
        log.warnings.append(
            "--offset is added for every response, whatever its family. If it is for the counts "
            "alone, give theirs with --offsets."
        )
    for family in outcomes.families.kinds if parts else ():
        check_offset(np.sum(parts, axis=0), family)
    return np.sum(parts, axis=0) if parts else None


def _corrected(counts: Matrix, offset: Matrix | None, cells: int) -> Matrix:
    """Counts less what the cells' offsets explain, so that size factors do not repeat it."""
    if offset is None:
        return counts

    def divide(span: slice, block: np.ndarray) -> np.ndarray:
        logs, seen = offset.floats(slice(None), span), ~np.isnan(block)
        return block / np.exp(logs - (logs * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))

    return counts.mapped(divide, cells)


def read_cell_offset(opener: Opener, outcomes: Outcomes, log: Log) -> Matrix | None:
    """The matrix of --offsets, in the order of the responses. It is 0 where they are missing."""
    options, cells = opener.options, tile_cells(opener.memory)
    if options.offsets is None:
        if options.offsets_layer or options.offsets_scale != "link":
            raise InputError("--offsets-layer and --offsets-scale need a file in --offsets.")
        return None
    name, staged, rows, columns = _stage(opener, outcomes, cells)
    ids, names, raw = outcomes.samples.ids, outcomes.responses.names, options.offsets_scale == "raw"
    log_means = []

    def align(span: slice, y: np.ndarray) -> np.ndarray:
        given = staged.among(columns[span]).floats(slice(None), slice(None))[rows]
        used = ~np.isnan(y) & (columns[span] >= 0)
        with np.errstate(all="ignore"):
            logs = np.log(given)
            log_means.append(logs.sum(axis=0, where=used) / used.sum(axis=0))
        values = np.where(used, logs if raw else given, 0)
        too_large = (np.abs(values) > _LARGEST_LOG) & ~outcomes.families.has_units[span]
        for wrong, remedy in [
            (~np.isfinite(values), f"It must be a number{' above 0' * raw}: correct it."),
            (too_large, "That is too large for a log: for lengths, add --offsets-scale raw."),
        ]:
            if wrong.any():
                row, column = np.argwhere(wrong)[0]
                raise InputError(
                    f"{name} (--offsets) has {given[row, column]:g} for response "
                    f"{quote(names[span][column])} and sample {quote(ids[row])}. {remedy}"
                )
        return values

    offset = outcomes.values.mapped(align, cells)
    log.notes.append(f"Each cell's offset is {'the log of ' * raw}its value in --offsets.")
    if not raw and np.mean(np.abs(np.concatenate(log_means)) < 0.1) > 0.9:
        log.warnings.append(
            "The offsets are all positive and centred on 1, as normalisation factors are. If "
            "they are not logs yet, add --offsets-scale raw."
        )
    return offset


def _stage(
    opener: Opener, outcomes: Outcomes, cells: int
) -> tuple[str, Matrix, np.ndarray, np.ndarray]:
    """The file's name and values, and the place there of each sample and each response."""
    options, ids, names = opener.options, outcomes.samples.ids, outcomes.responses.names
    table = opener.open("offsets", options.offsets_layer)
    if options.offsets_layer and not table.layers:
        raise InputError(f"{table.name} holds just one matrix. Leave out --offsets-layer.")
    analysed = FrameTable("the responses", pd.DataFrame({"sample": ids}))
    plain = options.model_copy(update={"id_column": None, "samples_in": "auto"})
    joined = join(table, analysed, plain, Log())
    known = candidates_in(joined)
    # Counts need an offset; other responses beside them may go without.
    present = np.array([name in known for name in names])
    needed = outcomes.families.is_count | (not present.any())
    needed |= not outcomes.families.is_mixed
    for noun, lacking in [
        ("sample", np.delete(ids, joined.samples.sheet_rows)),
        ("response", np.array(names)[needed & ~present]),
    ]:
        if len(lacking):
            raise InputError(
                f"{table.name} (--offsets) lacks {counted(len(lacking), noun)}: "
                f"{listing(lacking)}. Give one for every sample and response."
            )
    found = [name for name, there in zip(names, present, strict=True) if there]
    selection = Selection([known.find(name, "--offsets") for name in found], found)
    parsing = Parsing(options.model_copy(update={"na_values": ()}), Log())
    staged = stage(joined, selection, parsing, opener.scratch, cells)
    parsing.settle()
    if staged.labelled.any():
        raise InputError(
            f"{table.name} (--offsets) has text for {quote(found[staged.labelled.argmax()])}. "
            "Give numbers."
        )
    columns = np.where(present, np.cumsum(present) - 1, -1)
    return table.name, staged.matrix, np.argsort(joined.samples.sheet_rows), columns
