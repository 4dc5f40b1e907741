"""G-HIVE as a cached, resumable pipeline: `run`, `open_run` and `plots`."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from ghive import plots
    from ghive.flows.summary import Summary

__all__ = ["open_run", "plots", "run"]

_Path = str | PathLike[str] | None
_Names = str | Iterable[Any] | None


def run(
    table: Any = None,
    *,
    config: _Path = None,
    samples: Any = None,
    annotations: Any = None,
    long: _Names = None,
    absent: str | None = None,
    where: _Names | Mapping[str, Any] = None,
    by: str | None = None,
    sum_samples: _Names = None,
    sum_responses: str | None = None,
    responses: _Names = None,
    exclude: _Names = None,
    covariates: _Names = None,
    nuisance: _Names = None,
    family: str | Mapping[str, Any] | None = None,
    formula: str | None = None,
    categorical: _Names = None,
    reference: _Names | Mapping[str, Any] = None,
    offset: str | None = None,
    offsets: Any = None,
    offsets_scale: str | None = None,
    offsets_layer: str | None = None,
    cluster: _Names = None,
    random_slopes: _Names = None,
    strata: str | None = None,
    survey_weights: str | None = None,
    size_factors: bool | None = None,
    trials: _Names | int = None,
    positive: _Names | int = None,
    levels: _Names = None,
    transform: str | None = None,
    missing: str | None = None,
    min_prevalence: float | None = None,
    min_count: float | None = None,
    standardize: bool | None = None,
    fold_column: str | None = None,
    id_column: str | None = None,
    samples_in: str | None = None,
    na_values: _Names | float = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dialect: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    samples_sheet: str | None = None,
    method: str | None = None,
    k: int | str | None = None,
    alpha: float | None = None,
    seed: int | None = None,
    identification: str | None = None,
    controls: _Names = None,
    effect: str | None = None,
    keep_factors: _Names | int = None,
    outliers: str | None = None,
    sample_weights: str | None = None,
    joint: _Names = None,
    out: _Path = None,
    terms_of_interest: bool | None = None,
    scores_out: _Path = None,
    loadings_out: _Path = None,
    joint_out: _Path = None,
    report_out: _Path = None,
    report_samples: bool | None = None,
    corrected_out: _Path = None,
    corrected_counts: bool | None = None,
    remove_nuisance: bool | None = None,
    store: _Path = None,
    remote: _Path = None,
    direct: bool | None = None,
    memory: str | int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    block_size: int | None = None,
    checkpoint_seconds: float | None = None,
    **settings: Any,
) -> Any:
    """Do what `ghive run` does: each flag is a keyword, and stored stages are reused.

    None leaves a setting to the config, or else to the default that `ghive run --help` gives.
    Names are a list or comma-separated text, and globs work. Bad input raises `InputError`.

    Args:
        table, samples: The data, and one or several sample sheets to join by id. Each is a path,
            a URL or a DataFrame; the table may be an AnnData.
        annotations: A table that describes the responses, such as their symbols or taxonomy.
        long, absent: The sample, response and value columns of a long table, and whether a row
            that it lacks is "missing" or "zero".
        where, by: Conditions that samples must meet, such as "age>=18", and a column for each of
            whose levels there is an analysis.
        sum_samples, sum_responses: The columns by which samples are summed, and the annotation or
            rank by which responses are.
        config: A TOML file of these settings.
        responses, exclude: The response columns, and those to leave out of them.
        covariates, formula: The design, as columns or as a formula such as "age * sex".
        nuisance: Covariates to control for, whose own effects are of no interest, such as batch.
        categorical, reference, standardize: Numbers to take as levels, the reference level of a
            column, and whether to scale numeric covariates to unit SD.
        family: The distribution of the responses; by default recognised from their values.
            For one each, "binomial:has_*,gaussian:bmi" or a mapping from names and globs.
        cluster, strata, survey_weights: The columns that say how the samples were drawn. Several
            clusters are nested or crossed as their labels are, and "site/plot" nests them.
        random_slopes: The terms whose effects vary between clusters, "none", or by default "auto".
        offsets, offsets_scale, offsets_layer: An offset for each sample and response, "raw" if its
            logs are to be taken, and which of its file's matrices it is.
        offset, size_factors: An offset on the link scale, and whether to add log size factors.
        trials, positive: Binomial trials, and the labels of binary responses that count as 1.
        levels: The labels of ordinal responses, from the lowest up.
        transform: "log", "log2", "log1p", "logit", "clr" or "none", applied to the responses.
        missing: Why responses are missing: at "random", or because they were too "low" to detect.
        min_prevalence, min_count: In how many samples a response must reach what value to be kept.
        dialect: "none" ignores the conventions of the tool that wrote a file.
        id_column, fold_column: The columns of sample ids, and of a two-way split of your own.
        samples_in, layer, sheet, samples_sheet: Where in its file each table is.
        na_values, decimal, encoding: How a text file writes missing values, numbers and letters.
        method: "refined", or "paper" for Algorithm 1 as printed.
        k: The number of hidden factors, "auto" or "ratio".
        alpha, seed: The level of intervals and findings, and the seed of the sample split.
        identification, controls: What tells effects from confounding, and responses known to
            have no effect.
        effect, keep_factors: "direct" takes the hidden factors for confounders, and "total" for
            consequences of the covariates; or the numbers of those that are consequences.
        outliers, sample_weights: "keep" and "equal" count outliers and noisy samples in full.
        joint: Groups of terms to test together.
        out, scores_out, loadings_out, joint_out, report_out: Files or URLs to write.
        report_samples: False leaves the samples' ids and values out of the report.
        terms_of_interest: Whether `out` leaves out the intercept and the nuisance terms.
        corrected_out, corrected_counts, remove_nuisance: A file for the responses less the hidden
            factors, whether counts stay whole numbers in it, and whether nuisance terms go too.
        store, remote: The folder of stored stages, and the URL or folder of a shared copy.
        direct: Whether to do without Prefect's engine.
        memory, threads: The limits of this process, such as "2GB" and 4.
        workers, scheduler: A number of local Dask workers, or the address of a cluster.
        block_size, checkpoint_seconds: Responses in each task, and the time between checkpoints.

    Returns:
        The run in brief: its id, findings, warnings and files. `open_run`, `plots` and the
        functions of `ghive_lib` take it. With `by`, its `runs` have one such for each level.
    """
    named = {name: value for name, value in locals().items() if name != "settings"}
    from ghive.flows.analysis import run_all
    from ghive.flows.settings import load_settings

    return run_all(load_settings(**named, **settings))


def open_run(
    run: "str | Summary" = "latest", store: str | PathLike[str] = "artifacts", remote: _Path = None
) -> "xr.DataTree":
    """Open a stored run, after checking every file against its hash.

    Args:
        run: A run's id or either end of it, "latest" or "previous"; or what `run` returned.
        store: The folder of the store.
        remote: A shared copy, whose runs count too. What is missing is fetched into `store`.

    Returns:
        One node for each stage. "infer" is the result, which `ghive_lib.contrast` takes;
        `ghive_lib.results`, `corrected` and `plots` take the whole tree. The responses stay on
        disk until they are used.
    """
    from ghive.flows.stored import open_tree

    if not isinstance(run, str):
        return run.open()
    return open_tree(run, store, None if remote is None else str(remote))


def __getattr__(name: str) -> Any:
    if name != "plots":
        raise AttributeError(f"module 'ghive' has no attribute {name!r}")
    return import_module("ghive.plots")  # matplotlib is slow to import
