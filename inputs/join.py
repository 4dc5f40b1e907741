"""Find the sample ids and, with a sample sheet, match the two tables by them."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ghive.inputs.ids import (
    MOST_CANDIDATES,
    Ids,
    counts_rows,
    describe_ids,
    id_candidates,
    pass_for_ids,
    read_ids,
    require_distinct,
)
from ghive.inputs.log import Log
from ghive.inputs.names import Names, fold, names_an_id
from ghive.inputs.options import IngestOptions
from ghive.inputs.readers.table import Table
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, listing

_MOST_ID_CELLS = 2_000_000
_GENE_COLUMNS = {"chr", "start", "end", "strand", "length"}  # featureCounts writes these


@dataclass(frozen=True)
class Samples:
    """The samples still in the analysis, in the order of the table."""

    ids: np.ndarray
    positions: np.ndarray
    """Their rows in the table or, if it is transposed, their columns."""
    sheet_rows: np.ndarray
    dropped: tuple[tuple[str, str], ...] = ()

    def without(self, reasons: dict[int, str]) -> "Samples":
        keep = np.ones(len(self.ids), dtype=bool)
        keep[list(reasons)] = False
        dropped = self.dropped + tuple((self.ids[at], why) for at, why in sorted(reasons.items()))
        return Samples(self.ids[keep], self.positions[keep], self.sheet_rows[keep], dropped)


@dataclass(frozen=True)
class Joined:
    table: Table
    sheet: Table | None
    samples: Samples
    id_columns: set[tuple[Table, int]] = field(default_factory=set)
    row_names: list[str] | None = None
    """The names of the responses, if the table has them in rows."""


def identify(table: Table, options: IngestOptions, log: Log) -> Joined:
    """Label the rows of a table that comes without a sample sheet."""
    if options.samples_in == "columns":
        raise InputError("--samples-in columns needs a sample sheet. Give it with --samples.")
    if options.id_column:
        Names(table.columns, table.name).find(options.id_column, "--id-column")
    found = id_candidates(table, options.id_column, set(), first=1)
    if options.id_column:
        require_distinct(found[0], table)
    else:
        found = [i for i in found if pass_for_ids(i, table) or counts_rows(i, options)]
    usable = [ids for ids in found if ids.distinct and all(ids.values)]
    labels = [str(row + 1) for row in range(table.n_rows)]
    if usable:
        chosen = min(usable, key=lambda ids: ids.row_numbers)
        labels = chosen.values
        log.notes.append(f"Sample ids come from {describe_ids(chosen)}.")
    elif found and found[0].column == 0:
        repeated = [v for v, times in Counter(found[0].values).items() if times > 1 or not v]
        log.warnings.append(
            f"There are duplicate or blank ids ({listing(repeated)}) in {describe_ids(found[0])}. "
            "Rows are numbered instead, and each is treated as an independent sample."
        )
    rows = np.arange(table.n_rows)
    samples = Samples(np.array(labels, dtype=object), rows, rows)
    ids = {(table, each.column) for each in found if each.distinct and each.column is not None}
    return Joined(table, None, samples, ids)


def join(table: Table, sheet: Table, options: IngestOptions, log: Log) -> Joined:
    given = options.id_column
    leading = min(MOST_CANDIDATES, 1 + _MOST_ID_CELLS // sheet.n_rows)
    in_sheet = id_candidates(sheet, given, set(), first=leading)
    in_table = id_candidates(table, given, {fold(ids.name) for ids in in_sheet})
    if given and given not in Names(table.columns, ""):
        Names(sheet.columns, sheet.name).find(given, "--id-column")
    header = Ids(None, "", table.columns)
    ours, theirs = _best_pair(table, sheet, in_table, header, in_sheet, options)
    transposed = ours.column is None
    id_columns = {(sheet, theirs.column or 0)}
    row_names = None
    if transposed:
        row_names, positions = _split_header(table, theirs, log)
        ours = replace(ours, values=[table.columns[column] for column in positions])
    else:
        positions = np.arange(table.n_rows)
        others = [ids for ids in in_table if pass_for_ids(ids, table) and ids.distinct]
        id_columns |= {(table, ids.column or 0) for ids in (ours, *others)}
        log.notes.append(
            f"Samples are matched by {describe_ids(ours)} of the table and "
            f"{describe_ids(theirs)} of the sample sheet."
        )
        if ours.row_numbers or theirs.row_numbers:
            log.warnings.append(
                "The ids that match the two tables are unnamed numbers. If they only number the "
                "rows, check that they mean the same samples in both."
            )
    require_distinct(ours, table)
    require_distinct(theirs, sheet)
    samples = _match(ours.values, positions, theirs.values, log)
    return Joined(table, sheet, samples, id_columns, row_names)


def _best_pair(
    table: Table,
    sheet: Table,
    in_table: list[Ids],
    header: Ids,
    in_sheet: list[Ids],
    options: IngestOptions,
) -> tuple[Ids, Ids]:
    """The two runs of ids that match best. Measurements that happen to overlap do not count."""
    given = fold(options.id_column or "\0")
    sides = [
        *(in_table if options.samples_in != "columns" else []),
        *([header] if options.samples_in != "rows" else []),
    ]
    keys = {id(ids): {v.casefold() for v in ids.values if v} for ids in (*sides, *in_sheet)}

    def labels(ids: Ids, of: Table) -> bool:
        named = names_an_id(ids.name) or fold(ids.name) == given
        return named or (ids.column == 0 and of.indexed) or ids.textual

    pairs = []
    for ours in sides:
        for theirs in in_sheet:
            same = bool(fold(ours.name)) and fold(ours.name) == fold(theirs.name)
            leading = same and 0 in (ours.column, theirs.column)
            ours_fit = labels(ours, table)
            theirs_fit = labels(theirs, sheet) or (theirs.column == 0 and theirs.distinct)
            shared = len(keys[id(ours)] & keys[id(theirs)])
            enough = 2 * shared > min(len(ours.values), len(theirs.values))
            if enough and (leading or (ours_fit and theirs_fit)):
                real = not (ours.row_numbers or theirs.row_numbers)
                pairs.append(((real, same, shared), ours, theirs))
    if not pairs:
        raise _no_match(table, sheet, in_table, in_sheet)
    pairs.sort(key=lambda pair: pair[0], reverse=True)
    rank, ours, theirs = pairs[0]
    if not rank[0] and any(i.textual and i.distinct for i in in_table if names_an_id(i.name)):
        raise _no_match(table, sheet, in_table, in_sheet)
    for other_rank, other_ours, other_theirs in pairs[1:]:
        if other_rank[1] != rank[1] or (other_rank[0] != rank[0] and other_theirs is not theirs):
            continue
        if (other_ours.column is None) != (ours.column is None):
            raise InputError(
                f"Both the rows and the columns of {table.name} match the ids in {sheet.name}. "
                "Say which are the samples: --samples-in rows or --samples-in columns."
            )
        differs = other_ours.values != ours.values or other_theirs.values != theirs.values
        if other_rank == rank and differs and not rank[1]:
            raise InputError(
                f"{table.name} and {sheet.name} can be matched by {describe_ids(theirs)} or by "
                f"{describe_ids(other_theirs)}. Name the ids with --id-column."
            )
    return ours, theirs


def _no_match(table: Table, sheet: Table, ours: list[Ids], theirs: list[Ids]) -> InputError:
    def example(candidates: list[Ids]) -> str:
        if not candidates:
            return "no ids"
        ids = max(candidates, key=lambda i: (not i.row_numbers, names_an_id(i.name)))
        return f"{listing(ids.values[:3])} in {describe_ids(ids)}"

    return InputError(
        f"The sample ids of {table.name} and {sheet.name} do not match. The first has "
        f"{example(ours)} and {listing(table.columns[1:4])} in its header; the second has "
        f"{example(theirs)}. Samples are matched by id, never by position: give both the same "
        "ids, spelt alike (007 is not 7), or name their column with --id-column."
    )


def _split_header(table: Table, sample_ids: Ids, log: Log) -> tuple[list[str], np.ndarray]:
    """The names of a transposed table's rows, and the columns that are samples."""
    known = {value.casefold() for value in sample_ids.values}
    outside = range(table.matrix.start if table.matrix else len(table.columns))
    others = [column for column in outside if table.columns[column].casefold() not in known]
    found = read_ids(table, others[:MOST_CANDIDATES])
    found = [i for i in found if i.column == 0 or i.textual or fold(i.name) in _GENE_COLUMNS]
    if not found or not any(found[0].values):
        raise InputError(
            f"{table.name} has a column for each sample but no names for its rows. Put the "
            "names of the responses in the first column."
        )
    follows = found[0].row_numbers and len(found) > 1 and found[1].distinct and found[1].textual
    labels = found[1] if follows else found[0]
    log.notes.append(
        f"The table has responses in rows, named by {describe_ids(labels)}: its header matches "
        f"{describe_ids(sample_ids)} of the sample sheet."
    )
    if table.matrix:
        return labels.values, np.array(table.matrix)
    if unused := [ids.name for ids in found if ids is not labels and ids.name]:
        log.notes.append(f"Not taken as samples: {listing(unused)} (they describe the rows).")
    return labels.values, np.setdiff1d(outside, [ids.column or 0 for ids in found])


def _match(ours: list[str], positions: np.ndarray, theirs: list[str], log: Log) -> Samples:
    exact = {value: row for row, value in enumerate(theirs)}
    rows = [exact.get(value, -1) for value in ours]
    # Letter case is forgiven only between ids that are left over and cannot be confused.
    left = Counter(value.casefold() for value, row in zip(ours, rows, strict=True) if row < 0)
    spare: dict[str, list[int]] = {}
    for row in sorted(set(range(len(theirs))) - set(rows)):
        spare.setdefault(theirs[row].casefold(), []).append(row)
    ids, recased = list(ours), []
    for at, value in enumerate(ours):
        key = value.casefold()
        if rows[at] < 0 and left[key] == 1 and len(spare.get(key, [])) == 1:
            rows[at] = spare.pop(key)[0]
            ids[at] = theirs[rows[at]]
            recased.append(value)
    if recased:
        log.notes.append(f"Ids were matched despite their letter case: {listing(recased)}.")

    absent = [theirs[row] for row in sorted(row for rows in spare.values() for row in rows)]
    unmatched = {at: "not in the sample sheet" for at, row in enumerate(rows) if row < 0}
    for lacking, where in (([ids[at] for at in unmatched], "sample sheet"), (absent, "table")):
        if lacking:
            log.warnings.append(
                f"Dropped {counted(len(lacking), 'id')} not found in the {where}: "
                f"{listing(lacking)}."
            )
    dropped = tuple((value, "not in the table") for value in absent)
    samples = Samples(np.array(ids, dtype=object), positions, np.array(rows), dropped)
    return samples.without(unmatched)
