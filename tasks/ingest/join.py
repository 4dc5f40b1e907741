"""Find the sample ids and, with a sample sheet, match the two tables by them."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ghive.tasks.ingest.messages import Log, count, listing, quote
from ghive.tasks.ingest.names import Names, fold, names_an_id, tidy
from ghive.tasks.ingest.options import IngestOptions
from ghive.tasks.ingest.readers.table import Table, as_text, reading
from ghive_lib.errors import InputError

_MOST_CANDIDATES = 30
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


@dataclass(frozen=True)
class _Ids:
    """A run of values that may be sample ids: a column, or the header if `column` is None."""

    column: int | None
    name: str
    values: list[str]

    @property
    def distinct(self) -> bool:
        return len(set(self.values)) == len(self.values)

    @property
    def textual(self) -> bool:
        return not any(_is_number(value) for value in self.values[:200])

    @property
    def row_numbers(self) -> bool:
        unnamed = self.column is not None and fold(self.name) in ("", "unnamed:_0", "index")
        return unnamed and all(value.isdigit() for value in self.values)


def _is_number(text: str) -> bool:
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return True


def _is_whole(text: str) -> bool:
    return re.fullmatch(r"-?\d+([.,]0+)?", text) is not None


def _read_ids(table: Table, columns: list[int]) -> list[_Ids]:
    with reading(table.name):
        found = table.read(columns)
    return [
        _Ids(column, table.columns[column], [tidy(as_text(v)) for v in series.tolist()])
        for column, series in zip(columns, found, strict=True)
    ]


def _candidates(table: Table, given: str | None, also: set[str], first: int = 2) -> list[_Ids]:
    """The column `given` if the table has it, or else those that could hold ids."""
    outside = range(len(table.columns) if table.matrix is None else table.matrix.start)
    names = Names(table.columns, table.name, outside)
    if given and given in names:
        return _read_ids(table, [names.find(given, "--id-column")])
    named = [c for c in outside if names_an_id(name := table.columns[c]) or fold(name) in also]
    columns = dict.fromkeys([*named[:_MOST_CANDIDATES], *outside[:first]])
    return _read_ids(table, sorted(columns))


def identify(table: Table, options: IngestOptions, log: Log) -> Joined:
    """Label the rows of a table that comes without a sample sheet."""
    if options.samples_in == "columns":
        raise InputError("--samples-in columns needs a sample sheet. Give it with --samples.")
    if options.id_column:
        Names(table.columns, table.name).find(options.id_column, "--id-column")
    found = _candidates(table, options.id_column, set(), first=1)
    if options.id_column:
        _require_distinct(found[0], table)
    else:
        found = [i for i in found if _pass_for_ids(i, table) or _counts_rows(i, options)]
    usable = [ids for ids in found if ids.distinct and all(ids.values)]
    labels = [str(row + 1) for row in range(table.n_rows)]
    if usable:
        chosen = min(usable, key=lambda ids: ids.row_numbers)
        labels = chosen.values
        log.notes.append(f"Sample ids come from {_describe(chosen)}.")
    elif found and found[0].column == 0:
        repeated = [v for v, times in Counter(found[0].values).items() if times > 1 or not v]
        log.warnings.append(
            f"The column {quote(found[0].name)} has duplicate or blank ids ({listing(repeated)}). "
            "Rows are numbered instead, and each is treated as an independent sample."
        )
    rows = np.arange(table.n_rows)
    samples = Samples(np.array(labels, dtype=object), rows, rows)
    ids = {(table, each.column) for each in found if each.distinct and each.column is not None}
    return Joined(table, None, samples, ids)


def _pass_for_ids(ids: _Ids, table: Table) -> bool:
    if ids.column == 0 and table.indexed:
        return True
    if names_an_id(ids.name):
        return not all(_is_number(v) for v in ids.values[:200]) or all(map(_is_whole, ids.values))
    return ids.distinct and ids.textual and len(ids.values) > 2


def _counts_rows(ids: _Ids, options: IngestOptions) -> bool:
    """Whether a column that no option names just goes 1, 2, 3, so that a glob should skip it."""
    named = [*options.responses, *options.covariates, *options.nuisance, *options.trials]
    named += re.findall(r"[\w.]+", f"{options.formula} {options.offset}")
    return fold(ids.name) not in map(fold, named) and any(
        all(value == str(number) for number, value in enumerate(ids.values, start))
        for start in (0, 1)
    )


def join(table: Table, sheet: Table, options: IngestOptions, log: Log) -> Joined:
    given = options.id_column
    in_sheet = _candidates(sheet, given, set(), first=_MOST_CANDIDATES)
    in_table = _candidates(table, given, {fold(ids.name) for ids in in_sheet})
    if given and given not in Names(table.columns, ""):
        Names(sheet.columns, sheet.name).find(given, "--id-column")
    header = _Ids(None, "", table.columns)
    ours, theirs = _best_pair(table, sheet, in_table, header, in_sheet, options)
    transposed = ours.column is None
    id_columns = {(sheet, theirs.column or 0)}
    row_names = None
    if transposed:
        row_names, positions = _split_header(table, theirs, log)
        ours = replace(ours, values=[table.columns[column] for column in positions])
    else:
        positions = np.arange(table.n_rows)
        others = [ids for ids in in_table if _pass_for_ids(ids, table) and ids.distinct]
        id_columns |= {(table, ids.column or 0) for ids in (ours, *others)}
        log.notes.append(
            f"Samples are matched by {_describe(ours)} of the table and {_describe(theirs)} of "
            "the sample sheet."
        )
        if ours.row_numbers or theirs.row_numbers:
            log.warnings.append(
                "The ids that match the two tables are unnamed numbers. If they only number the "
                "rows, check that they mean the same samples in both."
            )
    _require_distinct(ours, table)
    _require_distinct(theirs, sheet)
    samples = _match(ours.values, positions, theirs.values, log)
    return Joined(table, sheet, samples, id_columns, row_names)


def _best_pair(
    table: Table,
    sheet: Table,
    in_table: list[_Ids],
    header: _Ids,
    in_sheet: list[_Ids],
    options: IngestOptions,
) -> tuple[_Ids, _Ids]:
    """The two runs of ids that match best. Measurements that happen to overlap do not count."""
    given = fold(options.id_column or "\0")
    sides = [
        *(in_table if options.samples_in != "columns" else []),
        *([header] if options.samples_in != "rows" else []),
    ]
    keys = {id(ids): {v.casefold() for v in ids.values if v} for ids in (*sides, *in_sheet)}

    def labels(ids: _Ids, of: Table) -> bool:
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
        if other_rank[:2] != rank[:2]:
            break
        if (other_ours.column is None) != (ours.column is None):
            raise InputError(
                f"Both the rows and the columns of {table.name} match the ids in {sheet.name}. "
                "Say which are the samples: --samples-in rows or --samples-in columns."
            )
        differs = other_ours.values != ours.values or other_theirs.values != theirs.values
        both_named = rank[1] and other_rank[1]
        if other_rank == rank and differs and not both_named:
            raise InputError(
                f"{table.name} and {sheet.name} can be matched by {_describe(theirs)} or by "
                f"{_describe(other_theirs)}. Name the ids with --id-column."
            )
    return ours, theirs


def _no_match(table: Table, sheet: Table, ours: list[_Ids], theirs: list[_Ids]) -> InputError:
    def example(candidates: list[_Ids]) -> str:
        if not candidates:
            return "no ids"
        ids = max(candidates, key=lambda i: (not i.row_numbers, names_an_id(i.name)))
        return f"{listing(ids.values[:3])} in {_describe(ids)}"

    return InputError(
        f"The sample ids of {table.name} and {sheet.name} do not match. The first has "
        f"{example(ours)} and {listing(table.columns[1:4])} in its header; the second has "
        f"{example(theirs)}. Samples are matched by id, never by position: give both the same "
        "ids, spelt alike (007 is not 7), or name their column with --id-column."
    )


def _split_header(table: Table, sample_ids: _Ids, log: Log) -> tuple[list[str], np.ndarray]:
    """The names of a transposed table's rows, and the columns that are samples."""
    known = {value.casefold() for value in sample_ids.values}
    outside = range(table.matrix.start if table.matrix else len(table.columns))
    others = [column for column in outside if table.columns[column].casefold() not in known]
    found = _read_ids(table, others[:_MOST_CANDIDATES])
    found = [i for i in found if i.column == 0 or i.textual or fold(i.name) in _GENE_COLUMNS]
    if not found or not any(found[0].values):
        raise InputError(
            f"{table.name} has a column for each sample but no names for its rows. Put the "
            "names of the responses in the first column."
        )
    follows = found[0].row_numbers and len(found) > 1 and found[1].distinct and found[1].textual
    labels = found[1] if follows else found[0]
    log.notes.append(
        f"The table has responses in rows, named by {_describe(labels)}: its header matches "
        f"{_describe(sample_ids)} of the sample sheet."
    )
    if table.matrix:
        return labels.values, np.array(table.matrix)
    if unused := [ids.name for ids in found if ids is not labels and ids.name]:
        log.notes.append(f"Not taken as samples: {listing(unused)} (they describe the rows).")
    return labels.values, np.setdiff1d(outside, [ids.column or 0 for ids in found])


def _describe(ids: _Ids) -> str:
    return f"the column {quote(ids.name)}" if ids.name else "the row labels"


def _require_distinct(ids: _Ids, table: Table) -> None:
    repeated = [value for value, times in Counter(ids.values).items() if times > 1 and value]
    if repeated:
        where = "its header" if ids.column is None else _describe(ids)
        raise InputError(
            f"{table.name} has duplicate sample ids in {where}: {listing(repeated)}. Give each "
            "sample one id of its own, or name another column with --id-column."
        )
    if "" in ids.values and ids.column is not None:
        raise InputError(
            f"{table.name}, {table.place(ids.values.index(''))} has no sample id in "
            f"{_describe(ids)}. Fill it in or remove the row."
        )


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
                f"Dropped {count(len(lacking), 'id')} not found in the {where}: {listing(lacking)}."
            )
    dropped = tuple((value, "not in the table") for value in absent)
    samples = Samples(np.array(ids, dtype=object), positions, np.array(rows), dropped)
    return samples.without(unmatched)
