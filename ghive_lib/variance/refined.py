"""The variance of Theta = F - B Gamma, by the delta method.

Write d_m for the error of response m's (F_m, B_m). The d_m are independent, with the covariances
that the refit found. The error of Theta_mj is

    s_mj c_j' d_m  -  B_m' shared_j,     c_j = (e_j, -Gamma_j)

For a projected term, shared_j = sum_l J_lj d_l is the error of Gamma_j, J coming from the equation
that Gamma solves, so the error of B is counted in both places. For any other term it is the chance
association of the hidden factors with that term. s is 1 unless faint factors were removed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from ghive_lib.data import Data
from ghive_lib.designs.survey import Survey
from ghive_lib.significance import joint_tail
from ghive_lib.tiling import spans

_CHUNK_VALUES = 2**20
_FROM_REFIT = [
    "fit_status",
    "df",
    "dispersion",
    "zero_share",
    "parameter_covariance",
    "k_converged",
]
_FROM_REFIT += ["sample_weight", "response_outliers", "sample_outliers", "cluster_variance"]


def errors(data: Data, refit: xr.Dataset, projection: xr.Dataset) -> dict[str, np.ndarray]:
    found = {name: refit[name].values for name in _FROM_REFIT if name in refit}
    model = ErrorModel.of(found["parameter_covariance"], projection)
    k, projected = len(model.gamma), projection["projected"].values
    noise_weighted = data.families.has_units[:, None] & (
        projection["term_identification"].values == "orthogonal"
    )
    of_gamma = model.gamma_covariance(
        projection["gamma_spread"].values, np.where(noise_weighted, found["df"][:, None], np.inf)
    )
    chance, residual_df = _chance_association(data, refit["hidden_residual"].values)
    shared = of_gamma + chance * np.outer(~projected, ~projected)[:, None, :, None]

    statistic = np.full(data.n_terms, np.nan)  # Hotelling's, for Gamma = 0
    for term in np.flatnonzero(projected & (0 < k <= residual_df)):
        spread = of_gamma[term, :, term] + chance[term, :, term]
        statistic[term] = model.gamma[:, term] @ np.linalg.solve(spread, model.gamma[:, term])
    hotelling_df = max(residual_df - k + 1, 1)
    own_variance = np.einsum("mjj->mj", found["parameter_covariance"])[:, : data.n_terms]
    factor_variance = np.einsum(
        "mk,jkjl,ml->mj", model.loadings, chance, model.loadings, optimize=True
    )
    return found | {
        "term_covariance": model.term_covariance(shared),
        "shared_covariance": shared,
        "f_std_error": np.sqrt(own_variance + factor_variance),
        "removed_statistic": statistic,
        "removed_p_value": joint_tail(statistic * hotelling_df / residual_df, k or 1, hotelling_df),
        **{
            n: projection[n].values
            for n in ("gamma_weight", "gamma_pull", "error_scale", "faint_share")
        },
    }


def _chance_association(data: Data, hidden: np.ndarray) -> tuple[np.ndarray, float]:
    """The covariance of the factors' slopes on x, as (term, factor, term, factor), and its df."""
    (n, k), p, basis = hidden.shape, data.n_terms, data.basis
    inverse = basis.transform @ basis.transform.T
    survey = data.survey if data.clusters is None else Survey.of(n, unit=data.clusters.codes)
    if survey is None:
        return np.einsum("ji,kl->jkil", inverse / (n - p), np.eye(k)), n - p
    hidden = hidden / np.sqrt(basis.weigh(hidden**2).mean(axis=0))  # posterior means are shrunk
    totals = survey.units.products(basis.weigh(data.x @ inverse) / n, hidden).transpose(1, 0, 2)
    df = survey.residual_df(p)
    covariance = survey.variance_of_totals(totals.reshape(len(totals), p * k)) * survey.df / df
    return covariance.reshape(p, k, p, k), df


@dataclass(frozen=True, eq=False)
class ErrorModel:
    covariance: np.ndarray
    loadings: np.ndarray
    gamma: np.ndarray
    weight: np.ndarray
    psi: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, parameter_covariance: np.ndarray, projection: xr.Dataset) -> Self:
        names = ("loadings", "gamma", "gamma_weight", "gamma_pull", "error_scale")
        return cls(parameter_covariance, *(np.nan_to_num(projection[n].values) for n in names))

    @cached_property
    def _own(self) -> np.ndarray:
        """The rows c_j."""
        return np.hstack([np.eye(self.gamma.shape[1]), -self.gamma.T])

    @cached_property
    def _bread(self) -> np.ndarray:
        """Per term, the inverse slope of the equation for Gamma; zero where there is none."""
        slopes = [self.loadings.T @ (self.loadings * weight[:, None]) for weight in self.weight.T]
        return np.linalg.pinv(np.array(slopes), hermitian=True)

    def _chunks(self) -> list[slice]:
        k, p = self.gamma.shape
        return spans(len(self.loadings), max(1, _CHUNK_VALUES // (p * (k + 1) * (p + k))))

    def _lever(self, part: slice) -> np.ndarray:
        """How a unit of each response's psi moves Gamma, as (response, term, factor)."""
        return np.tensordot(self.loadings[part], self._bread, (1, 2))

    def _jacobian(self, part: slice) -> np.ndarray:
        """J, as (response, term, factor, parameter)."""
        p = self.gamma.shape[1]
        lever = self._lever(part) * self.weight[part, :, None]
        jacobian = lever[..., None] * self._own[:, None, :]
        jacobian[..., p:] += self.psi[part, :, None, None] * self._bread
        return jacobian

    def gamma_covariance(self, spread: np.ndarray, weight_df: np.ndarray) -> np.ndarray:
        """As (term, factor, term, factor). `weight_df` adds the noise of estimated weights."""
        k, p = self.gamma.shape
        total = np.zeros((p * k, p * k))
        for part in self._chunks() if k else ():
            jacobian = self._jacobian(part).reshape(-1, p * k, p + k)
            carried = jacobian @ np.nan_to_num(self.covariance[part])
            total += np.tensordot(carried, jacobian, axes=([0, 2], [0, 2]))
            # A variance is known less well the more its response decides the factors.
            free = (
                1
                - np.einsum("mjk,mk->mj", self._lever(part), self.loadings[part])
                * self.weight[part]
            )
            relative = np.nan_to_num(np.sqrt(2 / weight_df[part])) / np.maximum(free, 0.1)
            noise = (self._lever(part) * (self.psi[part] * relative)[:, :, None]).reshape(-1, p * k)
            total += noise.T @ noise
        return total.reshape(p, k, p, k) * np.outer(spread, spread)[:, None, :, None]

    def term_covariance(self, shared: np.ndarray) -> np.ndarray:
        """The covariance of each response's row of Theta."""
        parts = []
        for part in self._chunks():
            loadings = self.loadings[part]
            scale, lever = self.scale[part], self._lever(part)
            carried = self.covariance[part] @ self._own.T * scale[:, None, :]
            own = self._own @ carried
            # B_m' J for the response's own parameters, without forming J.
            leverage = np.einsum("mjk,mk->mj", lever, loadings) * self.weight[part]
            cross = leverage[:, :, None] * own
            cross += self.psi[part, :, None] * (lever @ carried[:, len(self._own) :])
            common = np.einsum("mjil,ml->mji", np.tensordot(loadings, shared, (1, 1)), loadings)
            own *= scale[:, :, None]
            total = own - cross - cross.transpose(0, 2, 1) + common
            # A response that alone fixes a factor has no error left, only rounding.
            alive = np.einsum("mjj->mj", total) > 1e-9 * np.einsum("mjj->mj", own)
            parts.append(total * (alive[:, :, None] & alive[:, None, :]))
        return np.concatenate(parts)

    def contrast_variance(self, shared: np.ndarray, u: np.ndarray, v: np.ndarray) -> float:
        along = u @ self.loadings
        variance = np.einsum("j,k,jkil,i,l->", v, along, shared, v, along)
        for part in self._chunks():
            own = (u[part, None] * v * self.scale[part]) @ self._own
            carried = np.einsum("mpq,mq->mp", np.nan_to_num(self.covariance[part]), own)
            through_gamma = np.einsum("j,k,mjkq->mq", v, along, self._jacobian(part))
            variance += (carried * (own - 2 * through_gamma)).sum()
        return max(float(variance), 0.0)
