"""Sum samples into pseudobulk, and responses into genes or ranks, as their cells are read."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from ghive.inputs.dialects.microbes import RANKS, lineage_to
from ghive.inputs.model.roles import Roles
from ghive.inputs.model.sampling import combined_labels
from ghive.inputs.model.variables import Parsing, read_column
from ghive.inputs.responses.annotations import Columns
from ghive.inputs.responses.spool import Matrix, Spool
from ghive.inputs.samples.join import Joined
from ghive.inputs.values.names import Names, Selection
from ghive_lib.compute.tiling import spans
from ghive_lib.errors import InputError
from ghive_lib.wording import counted, in_prose, listing, quote


@dataclass(frozen=True)
class Groups:
    """The sum that each sample or response is in, or -1 for none, and the sums' names."""

    codes: np.ndarray
    names: list[str]

    @classmethod
    def of(cls, labels: pd.Series) -> "Groups":
        codes, names = pd.factorize(labels)
        return cls(codes, [*names])

    @property
    def firsts(self) -> np.ndarray:
        """Each sum's first member, which stands for it."""
        codes, places = np.unique(self.codes, return_index=True)
        return places[codes >= 0]

    def varies(self, values: pd.Series | list[str]) -> np.ndarray:
        """A mask of the members whose value is not that of their sum's first."""
        own = pd.factorize(pd.Series(values), use_na_sentinel=False)[0]
        return (own != own[self.firsts][self.codes]) & (self.codes >= 0)

    def described(self, columns: Columns, count: str) -> Columns:
        """The columns that have one value in each sum, and under `count` the sums' sizes."""
        sizes = [*map(str, np.bincount(self.codes[self.codes >= 0]))]
        return {
            name: [values[at] for at in self.firsts]
            for name, values in columns.items()
            if not self.varies(values).any()
        } | {count: sizes}


@dataclass(frozen=True)
class Sums:
    """What is read, and how it is summed. None leaves that side as it is."""

    read: Joined
    selection: Selection
    of_samples: Groups | None = None
    of_responses: Groups | None = None

    @property
    def joined(self) -> Joined:
        if self.of_samples is None:
            return self.read
        firsts = self.read.samples.among(self.of_samples.firsts)
        return replace(
            self.read, samples=replace(firsts, ids=np.array(self.of_samples.names, object))
        )

    @property
    def responses(self) -> Selection:
        if (groups := self.of_responses) is None:
            return self.selection
        return Selection([self.selection.positions[at] for at in groups.firsts], groups.names)

    @property
    def are_asked(self) -> bool:
        return bool(self.of_samples or self.of_responses)


class Totals:
    """Takes tiles as a `Spool` does, and keeps only their sums. A missing cell spoils its sum."""

    def __init__(self, sums: Sums, order: np.ndarray, scratch: Path) -> None:
        """`order` has each selected response's place in the file's order."""
        n, m = len(sums.read.samples.ids), len(order)
        self._down = sums.of_samples.codes if sums.of_samples else np.arange(n)
        self._across = np.empty(m, int)
        self._across[order] = sums.of_responses.codes if sums.of_responses else np.arange(m)
        shape = self._down.max() + 1, self._across.max() + 1
        self._totals = np.memmap(Spool(scratch).path, float, "w+", shape=shape)

    def add(self, sample: int, response: int, values: np.ndarray) -> None:
        (rows, down), (columns, across) = (
            _summing(codes[start : start + size])
            for codes, start, size in zip(
                (self._down, self._across), (sample, response), values.shape, strict=True
            )
        )
        self._totals[np.ix_(rows, columns)] += (across @ (down @ values).T).T

    def into(self, spool: Spool, cells: int) -> Matrix:
        n, m = self._totals.shape
        for rows in spans(n, cells, m):
            spool.add(rows.start, 0, np.array(self._totals[rows]))
        return Matrix(spool, np.arange(n), np.arange(m))


def _summing(codes: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The sums that these members are in, and the (sum, member) matrix that makes them."""
    members = np.flatnonzero(codes >= 0)
    sums, places = np.unique(codes[members], return_inverse=True)
    entries = np.ones(len(members)), (places, members)
    return sums, sparse.csr_array(entries, (len(sums), len(codes)))


def sample_groups(
    joined: Joined, roles: Roles, needed: list[pd.Series], parsing: Parsing
) -> Groups | None:
    """The sums of --sum-samples, within each of which the `needed` columns must have one value."""
    if not roles.summed:
        return None
    columns = [
        read_column(joined, roles, each, True, parsing).astype(object) for each in roles.summed
    ]
    by = in_prose(quote(column.name) for column in columns)
    groups = Groups.of(combined_labels(columns))
    if not groups.names:
        raise InputError(f"No sample has a value for {by}. Change --sum-samples.")
    for column in needed:
        if (varies := groups.varies(column)).any():
            raise InputError(
                f"{quote(column.name)} varies within the sums of {by}, as in "
                f"{quote(groups.names[groups.codes[varies.argmax()]])}. Add it to --sum-samples, "
                "or take it out of the model. For depth, give --size-factors."
            )
    _report(groups, "sample", by, joined.samples.ids, parsing)
    return groups


def response_groups(responses: Selection, about: Columns, parsing: Parsing) -> Groups | None:
    """The sums of --sum-responses, by an annotation or else by a rank of their lineages."""
    if (wanted := parsing.options.sum_responses) is None:
        return None
    known, labels = Names([*about], "The table of responses", noun="annotation"), None
    if wanted not in known and (rank := wanted.casefold()) in RANKS.values():
        columns = responses.names, *about.values()
        labels = next(filter(any, ([lineage_to(rank, t) for t in each] for each in columns)), None)
    labels = labels or about[known.names[known.find(wanted, "--sum-responses")]]
    groups = Groups.of(pd.Series(labels, dtype=object).mask(lambda each: each == ""))
    _report(groups, "response", quote(wanted), np.array(responses.names, object), parsing)
    return groups


def _report(groups: Groups, noun: str, by: str, names: np.ndarray, parsing: Parsing) -> None:
    sizes, lacking = np.bincount(groups.codes[groups.codes >= 0]), names[groups.codes < 0]
    parsing.log.notes.append(
        f"Summed {counted(sizes.sum(), noun)} by {by} into {len(sizes):,}, of {sizes.min():,} to "
        f"{sizes.max():,} each."
    )
    if len(lacking):
        parsing.log.warnings.append(
            f"Left out {counted(len(lacking), noun)} with no value for {by}: {listing(lacking)}."
        )
