"""Pareto-smoothed leave-one-out cross-validation, a block of cells at a time.

The result is ArviZ's own `ELPDData`, and the tests hold it equal to `az.loo`. ArviZ smooths one cell at a time and
keeps every weight; here a block is smoothed at once, and only each cell's sums are kept.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLOO
from scipy.special import logsumexp, softmax

from bayesmort._dimensions import DRAW_DIMS
from bayesmort._errors import BayesmortError

_SHORTEST_TAIL = 5
_MOST_ESS_PARAMETERS = 4000


def loo(blocks: Iterable[np.ndarray], cells: Mapping[str, object], draws: int, r_eff: float) -> ELPDData:
    """One pointwise `ELPDData` from log-likelihood blocks (cell, draw), whose cells have the coordinates `cells`."""
    elpd, in_sample, pareto_k = np.hstack([_pointwise(block, r_eff) for block in blocks])
    good_k = min(1 - 1 / np.log10(draws), 0.7)
    with np.errstate(invalid="ignore"):
        return ELPDDataLOO(
            elpd=float(elpd.sum()),
            se=float(np.sqrt(elpd.size * elpd.var(ddof=1))) if elpd.size > 1 else 0.0,
            p=float((in_sample - elpd).sum()),
            n_samples=draws,
            n_data_points=elpd.size,
            scale="log",
            warning=bool((pareto_k > good_k).any()),
            good_k=good_k,
            elpd_i=xr.DataArray(elpd, dims="cell", coords=cells, name="elpd_i"),
            pareto_k=xr.DataArray(pareto_k, dims="cell", coords=cells, name="pareto_k"),
        )


def relative_efficiency(posterior: xr.Dataset) -> float:
    """Mean effective sample size over the number of draws, as `az.loo` takes it.

    It only sets the length of the smoothed tail, so a very large posterior is judged by evenly spaced parameters.
    """
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if chains == 1:
        return 1.0
    variables = [v for v in posterior.transpose(*DRAW_DIMS, ...).values() if v.size and v.dims[:2] == DRAW_DIMS]
    step = -(-sum(v.size for v in variables) // (chains * draws * _MOST_ESS_PARAMETERS))
    columns = (v.values.reshape(chains, draws, -1)[:, :, ::step] for v in variables)
    with np.errstate(all="ignore"):
        ess = np.hstack([array_stats.ess(some, chain_axis=0, draw_axis=1, method="mean") for some in columns])
    return float(np.nanmean(ess) / (chains * draws)) if np.isfinite(ess).any() else 1.0


def _pointwise(log_likelihood: np.ndarray, r_eff: float) -> np.ndarray:
    """Rows of leave-one-out density, in-sample density (both on the log scale) and Pareto k."""
    draws = log_likelihood.shape[1]
    length = int(3 * np.sqrt(draws / r_eff)) if draws * r_eff > 225 else draws // 5
    if length < _SHORTEST_TAIL:
        raise BayesmortError(f"LOO needs at least {5 * _SHORTEST_TAIL} draws in all chains, not {draws}. Raise draws=.")

    # The largest weights belong to the smallest likelihoods.
    split = np.partition(log_likelihood, length, axis=1)
    tail, body = np.sort(split[:, :length], axis=1)[:, ::-1], split[:, length:]
    least, most = tail[:, -1:], body.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        raw, cutoff = np.exp(least - tail), np.exp(least - body[:, :1])
        k, sigma = _fit_pareto(raw - cutoff)
        log_survival = np.log1p(-(np.arange(length) + 0.5) / length)
        quantiles = cutoff + sigma * np.where(k == 0, -log_survival, np.expm1(-k * log_survival) / k)
        smoothed = np.where(np.isfinite(k) & (sigma > 0), np.minimum(quantiles, 1.0), raw)

        # Outside the tail, weight times likelihood is the same for every draw.
        log_weighted = np.logaddexp(
            np.log(draws - length), logsumexp(np.where(smoothed == raw, 0, np.log(smoothed) + tail - least), axis=1)
        )
        elpd = least[:, 0] + log_weighted - np.log(np.exp(least - body).sum(axis=1) + smoothed.sum(axis=1))
        in_sample = most[:, 0] + np.log(np.exp(split - most).mean(axis=1))

    impossible = np.isneginf(least[:, 0])
    # A tail so heavy that most of its weights underflow cannot be fitted, and is the opposite of trustworthy.
    hopeless = impossible | (np.isnan(k[:, 0]) & (raw[:, 0] == 0))
    return np.stack([np.where(impossible, -np.inf, elpd), in_sample, np.where(hopeless, np.inf, k[:, 0])])


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape and scale of a generalised Pareto distribution for each ascending row (Zhang and Stephens, 2009)."""
    n = excess.shape[1]
    points = 30 + int(np.sqrt(n))
    quartile = excess[:, [int(n / 4 - 0.5)]]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.stack([np.log1p(-grid[:, [j]] * excess).mean(axis=1) for j in range(points)], axis=1)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    theta = (softmax(profile, axis=1) * grid).sum(axis=1, keepdims=True)
    shape = np.log1p(-theta * excess).mean(axis=1, keepdims=True)
    # Ten pseudo-observations at 0.5 steady the estimate (Vehtari and others, 2024).
    steadied = np.nan_to_num((n * shape + 5) / (n + 10), nan=np.inf, posinf=np.inf)
    return np.where(quartile > excess[:, :1], steadied, np.nan), -shape / theta
