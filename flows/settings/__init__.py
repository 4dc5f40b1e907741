"""The settings of an analysis. Each field is a flag of `ghive run` and a key of the TOML config."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ghive.flows.settings.near_misses import as_flag, hint, setting_called
from ghive.inputs.options import SOURCES, IngestOptions, Items, is_anndata, is_frame
from ghive.store.urls import file_name, is_url, is_web, redacted
from ghive_lib.compute.limits import memory_limit
from ghive_lib.errors import InputError
from ghive_lib.specification import (
    Effect,
    Identification,
    Method,
    Outliers,
    SampleWeights,
    Specification,
    factors_to_keep,
)

OUTPUTS = ("out", "scores_out", "loadings_out", "joint_out", "corrected_out", "report_out")
OUTPUT_OPTIONS = ("terms_of_interest", "corrected_counts", "remove_nuisance")
_PATHS = (*SOURCES, "store", *OUTPUTS)
Model = TypeVar("Model", bound=BaseModel)


def _k_rule(value: Any) -> Any:
    if not re.fullmatch(r"auto|ratio|[0-9]+", str(value)):
        raise ValueError("it should be auto, ratio or a whole number from 0")
    return int(value) if str(value).isdigit() else value


def _factor_numbers(value: Any) -> Any:
    try:
        return factors_to_keep("total", value)
    except InputError:
        raise ValueError("it should be factors' numbers, such as 1,3") from None


def _size(value: Any, parse: ValidatorFunctionWrapHandler) -> int:
    try:
        if (size := int(parse(value))) >= 10**6:
            return size
    except ValidationError:
        pass
    raise ValueError("it should be a size with its unit, such as 500MB or 2GB")


def _places(value: Any) -> list[Any]:
    """The files of one setting. A comma within a web address does not end it."""
    if isinstance(value, str) and "://" in value:
        return re.split(r",(?=\w+://)" if is_web(value) else ",", value)
    return list(value) if isinstance(value, list | tuple) else [value]


def _default_memory() -> ByteSize:
    """Half of a container's limit leaves room for Python, its libraries and Prefect's server."""
    return ByteSize(min(4 * 10**9, (memory_limit() or 2**60) // 2))


def _one_or_many(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Execution(BaseModel):
    """Where and how any flow runs. None of this changes a result."""

    # Defaults are validated too, or a default of 0 and a recorded 0.0 would give different keys.
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    store: Path = Field(default=Path("artifacts"), description="The folder of stored stages.")
    remote: Annotated[
        str | None, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)
    ] = Field(
        default=None,
        min_length=1,
        description="A shared copy of the store: an s3://, gs:// or az:// URL, or a folder.",
    )
    direct: bool = Field(default=False, description="Run the same tasks without Prefect's engine.")
    memory: Annotated[ByteSize, WrapValidator(_size)] = Field(
        default_factory=_default_memory,
        description="The memory budget of a process. Default: 4GB, or half a container's limit.",
    )
    threads: int | None = Field(
        default=None, ge=1, description="The most threads to use. Default: one for each core."
    )
    workers: int | None = Field(
        default=None, ge=1, description="Spread the blocks over this many Dask workers."
    )
    scheduler: str | None = Field(
        default=None, description="The address of a Dask scheduler whose workers see the store."
    )
    block_size: int | None = Field(
        default=None, ge=1, description="Responses in each fitting task. Default: by data size."
    )
    checkpoint_seconds: float = Field(
        default=10,
        ge=0,
        allow_inf_nan=False,
        description="The least time between the refit's checkpoints; longer if one takes over 1 s.",
    )

    # A Path cannot hold a URL. Its field has a bare name until it is staged, and the URL is here.
    _urls: dict[str, list[Any]] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _set_urls_aside(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        if not isinstance(values, dict):
            return build(values)
        given = {name: _places(values.get(name)) for name in (*SOURCES, *OUTPUTS)}
        given = {name: places for name, places in given.items() if any(map(is_url, places))}
        urls = [place for places in given.values() for place in places if is_url(place)]
        bare = {}
        for name, places in given.items():
            if name in OUTPUTS and urls.count(places[0]) > 1:
                raise ValueError(f"{redacted(places[0])} is named twice. Choose another file.")
            names = [Path(file_name(place)) if is_url(place) else place for place in places]
            bare[name] = names if len(names) > 1 else names[0]
        settings = build(values | bare)
        settings._urls = given
        return settings

    def at_urls(self, change: Callable[[str, str], Any]) -> dict[str, Any]:
        """The settings that were given URLs, with `change(name, url)` in place of each."""
        found = {}
        for name, places in self._urls.items():
            held = getattr(self, name) if len(places) > 1 else [None]
            pairs = zip(places, held, strict=True)
            changed = tuple(change(name, url) if is_url(url) else other for url, other in pairs)
            found[name] = changed if len(changed) > 1 else changed[0]
        return found

    @property
    def urls(self) -> dict[str, Any]:
        """Those settings as they may be shown."""
        return self.at_urls(lambda name, url: redacted(url))

    def changed(self, **values: Any) -> Self:
        """A copy with these values, in place of any URL that they had."""
        copy = self.model_copy(update=values)
        copy._urls = {name: places for name, places in self._urls.items() if name not in values}
        return copy

    def recorded(self) -> dict[str, Any]:
        """The settings as JSON for a run record, which must not name its own store."""
        names = (name for name in type(self).model_fields if name not in ("store", "remote"))
        values = {name: getattr(self, name) for name in names} | self.urls
        return {name: _as_json(value) for name, value in values.items()}


class Settings(Execution, IngestOptions):
    """Everything that `ghive run` can be told."""

    by: str | None = Field(default=None, description="Analyse each level of this column apart.")
    method: Method = Field(
        default="refined", description="The steadier estimator, or the paper's Algorithm 1."
    )
    k: Annotated[int | Literal["auto", "ratio"], BeforeValidator(_k_rule)] = Field(
        default="auto", description="The number of hidden factors: auto, ratio or a number."
    )
    alpha: float = Field(
        default=0.05, gt=0, lt=1, description="The level of intervals and of findings."
    )
    seed: int = Field(default=0, ge=0, description="The seed of the sample split.")
    identification: Identification | None = Field(
        default=None,
        description="What tells effects from confounding. Default: auto, which says its choice.",
    )
    controls: Items | None = Field(
        default=None, description="Responses or globs known to have no true effect."
    )
    effect: Effect | None = Field(
        default=None,
        description="Whether hidden factors are confounders (direct, the default) or, as when the "
        "covariate was assigned, its consequences (total).",
    )
    keep_factors: Annotated[tuple[int, ...] | None, BeforeValidator(_factor_numbers)] = Field(
        default=None,
        description="The factors that are consequences, such as 1,3; the rest are confounders.",
    )
    outliers: Outliers = Field(
        default="downweight", description="Whether outliers have bounded influence."
    )
    sample_weights: SampleWeights = Field(
        default="auto", description="Whether noisier samples count for less."
    )
    joint: Annotated[tuple[Items, ...], BeforeValidator(_one_or_many)] = Field(
        default=(), description="Terms or globs to test together; repeat it for several tests."
    )
    out: Path | None = Field(
        default=None, description="Write the results here (.csv, .tsv, .xlsx or .parquet)."
    )
    terms_of_interest: bool = Field(
        default=False, description="Leave the intercept and nuisance terms out of the results."
    )
    scores_out: Path | None = Field(default=None, description="Write the factor scores here.")
    loadings_out: Path | None = Field(default=None, description="Write the loadings here.")
    joint_out: Path | None = Field(default=None, description="Write the joint tests here.")
    corrected_out: Path | None = Field(
        default=None,
        description="Write the responses less the hidden factors here (a table, .zarr or .h5ad): "
        "for plots and clustering, not for testing again.",
    )
    corrected_counts: bool = Field(
        default=False, description="Write corrected counts as whole numbers, not as logs."
    )
    remove_nuisance: bool = Field(
        default=False, description="Take the nuisance terms out of the corrected matrix too."
    )
    report_out: Path | None = Field(default=None, description="Copy the HTML report here.")
    report_samples: bool = Field(
        default=True, description="Whether the report holds the samples' ids and values."
    )

    @property
    def specification(self) -> Specification:
        return Specification(**{f.name: getattr(self, f.name) for f in fields(Specification)})

    @model_validator(mode="after")
    def _controls_agree(self) -> Self:
        if self.controls == () or (self.identification == "controls" and not self.controls):
            raise ValueError(
                "The set of controls is empty. Name responses with no true effect in --controls, "
                "or use another --identification."
            )
        if self.controls and self.identification not in (None, "auto", "controls"):
            raise ValueError(
                f"--controls cannot be used with --identification {self.identification}. "
                "Leave one of them out."
            )
        return self


def load_settings(config: str | os.PathLike[str] | None = None, **overrides: Any) -> Settings:
    """The settings in a TOML file, if one is given, under the overrides that are not None."""
    given = {name: value for name, value in overrides.items() if value is not None}
    stated = read_config(Path(config)) if config is not None else {}
    origins = {name: f"{name} in {config}" for name in stated if name not in given}
    return validated(Settings, stated | given, origins)


def read_config(config: Path) -> dict[str, Any]:
    """The file's settings, with its paths taken from its own folder."""
    try:
        document = tomllib.loads(config.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"The config {config} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"The config {config} is not valid UTF-8 TOML: {error}.") from None

    def from_its_folder(place: str) -> Path | str:
        return place if is_url(place) else config.absolute().parent / Path(place).expanduser()

    values: dict[str, Any] = {}
    for key, value in document.items():
        name = key.replace("-", "_")
        if name in values:
            raise InputError(f"The config {config} sets {name} twice. Remove one.")
        if name in (*_PATHS, "remote") and isinstance(value, str):
            value = from_its_folder(value)
        elif name in SOURCES and isinstance(value, list):
            value = [from_its_folder(str(each)) for each in value]
        values[name] = value
    return values


def validated(
    model: type[Model], values: Mapping[str, Any], origins: Mapping[str, str] | None = None
) -> Model:
    """Build settings, or raise one InputError that says which is wrong and where it came from."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        # A misspelt key comes first, since it often explains a missing one.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not problem["loc"]:
        raise InputError(reason)
    name = str(problem["loc"][0])
    origin = (origins or {}).get(name)
    if problem["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(name.lower(), model.model_fields, n=1)
        meant = setting_called(name, model) or next(iter(nearest), None)
        remedy = f"Did you mean {meant}?" if meant else "`ghive run --help` lists them all."
        raise InputError(f"Unknown setting {origin or name}. {remedy}")
    if problem["type"] == "missing":
        raise InputError(f"No {name} was given. Name it first, or set {name} in a --config file.")
    message = f"cannot be {redacted(repr(values[name])):.80}: {reason}."
    advice = hint(f"{as_flag(name)} {message}", {name: values[name]}, model)
    raise InputError(f"{origin or as_flag(name)} {message}{advice}")


def _as_json(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return {"dataframe": list(value.shape)} if is_frame(value) or is_anndata(value) else value
