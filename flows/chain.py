"""The line of stages. Every way of running or inspecting an analysis starts from this."""

from ghive.flows.settings import Settings
from ghive.store.keys import Recipe
from ghive.tasks import (
    covariance,
    fit,
    infer,
    ingest,
    naive,
    project,
    refine,
    report,
    select_k,
    split,
)

FLOW = "ghive-analysis"


def chain(settings: Settings) -> list[Recipe]:
    """The recipe of each stage, in order. The input files are hashed; nothing is computed."""
    method, k, controls = settings.method, settings.k, settings.controls or ()
    identification = settings.identification or ("controls" if controls else "orthogonal")

    data = ingest.plan(settings, method=method)
    plain = naive.plan(data)
    folds = split.plan(data, method=method, seed=settings.seed)
    fits = fit.plan(data, folds, method=method)
    spectrum = covariance.plan(data, plain, folds, fits, method=method, k=k)
    refit = refine.plan(data, plain, fits, spectrum, k=k) if method == "refined" else None
    chosen = select_k.plan(data, spectrum, refit, k=k)
    projection = project.plan(
        data, fits, spectrum, refit, chosen, identification=identification, controls=controls
    )
    line = [data, plain, folds, fits, spectrum, refit, chosen, projection]
    result = infer.plan(*line, alpha=settings.alpha, joint=settings.joint)
    page = report.plan(*line, result)
    return [stage for stage in (*line, result, page) if stage]
