"""Sigma-hat = R'R of the residuals, whose leading eigenvectors show the hidden factors."""

from functools import partial

import numpy as np
import xarray as xr

from ghive_lib.compute.blas import serial_blas
from ghive_lib.compute.runtime import Runtime
from ghive_lib.data.blocks import Data
from ghive_lib.data.regrouping import grouped_by_family
from ghive_lib.data.variables import labelled
from ghive_lib.diagnostics import inputs as diagnostics
from ghive_lib.diagnostics import omitted_clusters
from ghive_lib.diagnostics.counts import underdispersion
from ghive_lib.methods import method_named
from ghive_lib.stages import naive

_USUAL_PASSES = 11  # real studies take 7 to 13
_PASSES_IN_A_ROUND = 3  # of whitening, which may always need another


@serial_blas
@grouped_by_family
def covariance(
    data: Data, runtime: Runtime, *, method: str, components: int, **earlier: xr.Dataset
) -> xr.Dataset:
    runtime = runtime.expecting(lambda finished: max(_USUAL_PASSES - finished, _PASSES_IN_A_ROUND))
    arrays = method_named(method).covariance(data, runtime, earlier, components)
    observed = earlier["naive"]["n_observed"].values[arrays["informs_factors"]]
    rank = min(int((earlier["split"]["fold"].values >= 0).sum()), len(observed))
    typical_rows = int(np.median(observed)) if len(observed) else data.n_samples
    warnings = diagnostics.warnings_for(data, earlier["naive"], arrays, runtime)
    warnings += underdispersion(data, runtime)
    refit = partial(naive.fit_block, runtime=Runtime(threads=1))
    warnings += omitted_clusters.warnings_for(data, earlier["naive"], refit)
    return labelled(
        data, arrays, warnings=warnings, method=method, rank=rank, typical_rows=typical_rows
    )
