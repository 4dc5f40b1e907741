"""G-HIVE as a cached, resumable pipeline."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from ghive.flows.summary import Summary

__all__ = ["open_run", "run"]


def run(
    table: Any = None, *, config: str | os.PathLike[str] | None = None, **settings: Any
) -> "Summary":
    """Do what `ghive run` does. Each flag is a keyword; `table` and `samples` may be DataFrames."""
    from ghive.flows.pipeline import run_analysis
    from ghive.flows.settings import load_settings

    return run_analysis(load_settings(config, table=table, **settings))


def open_run(run: str = "latest", store: str | os.PathLike[str] = "artifacts") -> "xr.DataTree":
    """A stored run, with one node for each stage. Every file is checked against its hash first."""
    from ghive.flows.audit.results import open_tree

    return open_tree(run, store)
