"""Ask more of a stored run, with no refit: tables of effects, its factors, its corrected matrix."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ghive.flows import ANALYSIS
from ghive.flows.audit.recorded import located, places
from ghive.flows.outputs import check_files
from ghive.flows.staging import destination, local_copy
from ghive.inputs.options import SOURCES
from ghive.inputs.readers.gene_sets import read_gmt
from ghive.inputs.values.names import Names
from ghive.report.export import write_table
from ghive.report.matrix_export import write_corrected
from ghive.report.stored import result_of
from ghive.store.layout import Store
from ghive.store.runs import RunRecord, find_run, sound_artifact
from ghive.store.urls import is_url
from ghive_lib.errors import InputError
from ghive_lib.findings.effect_choice import chosen, keeping, with_total
from ghive_lib.findings.result import names
from ghive_lib.findings.sets import set_test
from ghive_lib.findings.table import annotations, results
from ghive_lib.specification import Effect
from ghive_lib.wording import quote, suggestion


@contextmanager
def stored_run(
    store: Store, run: str, outputs: dict[str, str], also_read: Sequence[str] = (), **effect: Any
) -> Iterator["StoredRun"]:
    """`outputs` are the paths or URLs to come, by setting. They are checked before any work."""
    record = find_run(store, run, ANALYSIS)
    sources = [*also_read, *places(located(store, record), SOURCES).values()]
    for url in filter(is_url, outputs.values()):
        if [*sources, *outputs.values()].count(url) > 1:
            raise InputError(f"{url} is also an input, or another output. Choose another file.")
    with ExitStack() as stack:
        files = {name: stack.enter_context(destination(place)) for name, place in outputs.items()}
        check_files(files, sources)
        yield StoredRun(store, record, files, **effect)


class StoredRun:
    def __init__(
        self,
        store: Store,
        record: RunRecord,
        files: dict[str, Path],
        effect: Effect | None = None,
        keep_factors: str | None = None,
    ) -> None:
        self.record, self.files = record, files
        infer, self._ingest = (sound_artifact(store, record, s) for s in ("infer", "ingest"))
        result = with_total(result_of(infer, self._ingest))
        self.result = keeping(result, chosen(result, effect, keep_factors))

    def table(
        self,
        *,
        responses: Sequence[str],
        controls: Sequence[str],
        top: int | None,
        of_interest: bool,
        **options: Any,
    ) -> pd.DataFrame:
        """Filters come last, so that q-values and shrinkage still rest on every response."""
        chosen = self._matching(controls, "--controls") if controls else None
        table = results(self.result, controls=chosen, **options)
        if responses:
            table = table[table["response"].isin(self._matching(responses, "--responses"))]
        return self._written(table[table["role"] == "interest"] if of_interest else table, top)

    def sets(
        self, source: str, max_q: float | None, top: int | None, **options: Any
    ) -> pd.DataFrame:
        """`source` is a GMT file, or else the name of an annotation."""
        sets: Any = source
        if is_url(source) or Path(source).is_file():
            with local_copy(source) as path:
                sets = read_gmt(path)
        elif source not in (known := annotations(self.result)):
            raise InputError(
                f"--sets {quote(source)} is neither a file nor an annotation of the responses. "
                + suggestion(source, [*known])
            )
        table = set_test(self.result, sets, **options).sort_values("p_value", kind="stable")
        return self._written(table if max_q is None else table[table["q_value"] < max_q], top)

    def _written(self, table: pd.DataFrame, top: int | None) -> pd.DataFrame:
        if top is not None and top < 1:
            raise InputError(f"--top must be at least 1, not {top}.")
        if "out" in self.files:
            write_table(table.iloc[:top], self.files["out"])
        return table.iloc[:top]

    def write_corrected(self, *, counts: bool, remove_nuisance: bool) -> None:
        path = self.files["corrected_out"]
        write_corrected(self.result, self._ingest, path, counts, remove_nuisance)

    @cached_property
    def _labels(self) -> list[np.ndarray]:
        return [self.result["response"].values, *annotations(self.result).values()]

    def _matching(self, patterns: Sequence[str], flag: str) -> list[str]:
        """The responses with such a name or, if none has, with such an annotation."""
        responses, found = names(self.result, "response"), []
        for pattern in patterns:
            matches = (Names([*labels], "The analysis").match(pattern) for labels in self._labels)
            if not (rows := next(filter(None, matches), None)):
                hint = suggestion(pattern, responses)
                raise InputError(f"{flag} {quote(pattern)} matches no response. {hint}")
            found += [responses[row] for row in rows]
        return list(dict.fromkeys(found))
