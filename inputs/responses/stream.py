"""Stream the responses from their table into a spool, and summarise each of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ghive.inputs.model.variables import Parsing
from ghive.inputs.readers.table import Text, Tile, reading
from ghive.inputs.responses.spool import Matrix, Spool
from ghive.inputs.responses.sums import Sums, Totals
from ghive.inputs.samples.join import Joined
from ghive.inputs.values.answers import canonical
from ghive.inputs.values.cells import Parsed, is_code
from ghive.inputs.values.names import Selection
from ghive_lib.errors import InputError
from ghive_lib.families.ordinal import HIGHEST
from ghive_lib.wording import counted, listing, quote

_MAX_LABELS = 10_000
_USUAL_PASSES = 4  # to read, summarise, check and store them
_SIZE_FACTOR_PASSES = 5


@dataclass
class Staged:
    """Responses as read. One that has labels holds their positions in `labels`."""

    matrix: Matrix
    labelled: np.ndarray
    labels: list[str] = field(default_factory=list)


def stage(
    joined: Joined,
    selection: Selection,
    parsing: Parsing,
    scratch: Path,
    cells: int,
    sums: Sums | None = None,
) -> Staged:
    size, done = len(joined.samples.ids) * len(selection.names), 0
    is_summed = sums is not None and sums.are_asked
    passes = 1 if is_summed else _USUAL_PASSES + _SIZE_FACTOR_PASSES * parsing.options.size_factors

    def handled(count: int) -> None:
        nonlocal done
        done += count
        parsing.progress("responses", done, max(size * passes, done + size // 4))

    stager, spool = _Stager(joined, selection, parsing, handled), Spool(scratch, handled)
    if sums is None or not is_summed:
        labelled = stager.run(spool, cells)
        matrix = Matrix(spool, np.arange(len(joined.samples.ids)), stager.order)
        return Staged(matrix, labelled, list(stager.labels))
    totals = Totals(sums, stager.order, scratch)
    if (labelled := stager.run(totals, cells)).any():
        raise InputError(
            f"The response {listing(selection.among(labelled).names, 3)} has labels, which cannot "
            "be summed. Leave it out with --exclude."
        )
    return Staged(totals.into(spool, cells), np.zeros(len(sums.responses.names), dtype=bool))


class _Stager:
    """Works in the file's order; `order` has each selected response's place in it."""

    def __init__(
        self, joined: Joined, selection: Selection, parsing: Parsing, handled: Callable[[int], None]
    ) -> None:
        self._table, self._parsing, self._handled = joined.table, parsing, handled
        self._transposed = joined.row_names is not None
        responses, first, self.order = np.unique(
            selection.positions, return_index=True, return_inverse=True
        )
        self._names = [selection.names[at] for at in first]
        samples = joined.samples.positions
        self._rows, self._columns = (
            (responses, samples) if self._transposed else (samples, responses)
        )
        self._codes = parsing.missing(self._table).for_columns(self._names)
        self._coded = np.zeros(len(responses), dtype=int)
        self._numeric = np.zeros(len(responses), dtype=bool)
        self._first_label: dict[int, str] = {}
        self.labels: dict[str, int] = {}

    def run(self, spool: Spool | Totals, cells: int) -> np.ndarray:
        """Pass every tile on, and give a mask of the selected responses that have labels."""
        for tile in self._tiles(cells):
            if wanted := tile.among(self._rows):
                self._add(wanted, spool)
        if self._coded.any():
            names = [self._names[at] for at in np.flatnonzero(self._coded)]
            self._parsing.log.notes.append(
                f"Took {counted(self._coded.sum(), 'coded cell')} as missing in {listing(names)}."
            )
        labelled = np.zeros(len(self._names), dtype=bool)
        labelled[list(self._first_label)] = True
        return labelled[self.order]

    def _tiles(self, cells: int) -> Iterator[Tile]:
        with reading(self._table.name):
            yield from self._table.tiles(self._columns, cells)

    def _add(self, tile: Tile, spool: Spool | Totals) -> None:
        start, width = tile.row, tile.values.shape[1]

        def where(cell: int) -> str:
            row, column = divmod(cell, width)
            name = self._table.columns[self._columns[tile.column + column]]
            return f"{self._table.place(int(self._rows[start + row]))}, column {quote(name)}"

        def oriented(flat: np.ndarray) -> np.ndarray:
            return flat.reshape(-1, width).T if self._transposed else flat.reshape(-1, width)

        if isinstance(tile.values, Text):
            parsed = self._parsing.numbers(self._table).parse(tile.values.cells, where)
        else:
            parsed = Parsed(tile.values.astype(float, copy=False).ravel())
        values = oriented(parsed.numbers)
        sample, response = (tile.column, start) if self._transposed else (start, tile.column)
        span = slice(response, response + values.shape[1])
        codes = None if parsed.codes is None else oriented(parsed.codes)
        for code, applies in self._codes:
            hits = oriented(is_code(parsed, code)) & applies[span]
            self._coded[span] += hits.sum(axis=0)
            values[hits] = np.nan
            if codes is not None:
                codes[hits] = -1
        self._numeric[span] |= ~np.isnan(values).all(axis=0)
        if codes is not None:
            is_label = codes >= 0
            first = is_label.argmax(axis=0)
            for at in np.flatnonzero(is_label.any(axis=0)).tolist():
                if response + at not in self._first_label:
                    cell = at * width + first[at] if self._transposed else first[at] * width + at
                    label = quote(parsed.labels[codes[first[at], at]])
                    self._first_label[response + at] = f"{where(int(cell))} has {label}"
            known = self.labels
            numbers = [known.setdefault(canonical(label), len(known)) for label in parsed.labels]
            values[is_label] = np.array(numbers)[codes[is_label]]
        self._refuse_stray_text()
        spool.add(sample, response, values)
        self._handled(values.size)

    def _refuse_stray_text(self) -> None:
        labelled = np.fromiter(self._first_label, dtype=int)
        stray = labelled if len(self.labels) > _MAX_LABELS else labelled[self._numeric[labelled]]
        if len(stray):
            raise InputError(
                f"{self._table.name}, {self._first_label[stray[0]]}, which is not a number. "
                "Correct it; or, if it means missing, add it to --na-values; or leave the "
                "response out with --exclude."
            )


@dataclass(frozen=True)
class Profile:
    """One entry for each response; NaN where it has no observed value."""

    low: np.ndarray
    high: np.ndarray
    observed: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray
    next_highest: np.ndarray  # how many are 1 less than the highest
    fractions: np.ndarray
    total: np.ndarray  # of those that may be ratings

    @property
    def whole(self) -> np.ndarray:
        return self.fractions == 0

    @property
    def zeros(self) -> np.ndarray:
        """Where there is nothing below them."""
        return self.at_low * (self.low == 0)

    @property
    def zero_or_one(self) -> np.ndarray:
        return self.whole & (self.low >= 0) & (self.high <= 1)

    @property
    def two_valued(self) -> np.ndarray:
        return self.at_low + self.at_high >= self.observed

    def among(self, mask: np.ndarray) -> "Profile":
        return Profile(*(values[mask] for values in vars(self).values()))

    @classmethod
    def of(cls, matrix: Matrix, cells: int) -> "Profile":
        parts = []
        for _, block in matrix.by_responses(cells):
            low, high = np.fmin.reduce(block), np.fmax.reduce(block)
            observed = len(block) - np.count_nonzero(np.isnan(block), axis=0)
            ends = [np.count_nonzero(block == end, axis=0) for end in (low, high, high - 1)]
            fractions = (np.floor(block) < block).sum(axis=0)
            total = block.sum(axis=0, where=np.isfinite(block) & (high <= HIGHEST))
            parts.append((low, high, observed, *ends, fractions, total))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
