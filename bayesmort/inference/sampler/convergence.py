"""Rank-normalised split R-hat, and bulk and tail effective sample sizes (Vehtari and others, 2021).

They are found for many parameters at once. ArviZ gives the same, but takes one at a time and would cost more than the
sampling.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayesmort import _threads

_TAILS = (0.05, 0.95)
# Parameters whose draws fit the processor's cache.
_BATCH = 24


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, bulk ESS and tail ESS for each parameter of (chain, draw, parameter); NaN for one that is constant."""
    chains, length, count = draws.shape
    half = length // 2
    rhat, ess, tail_ess = np.full((3, count), np.nan)
    # For the ranks 1, 1.5, 2 and so on.
    quantiles = ndtri((np.arange(1, 2 * chains * half + 0.5, 0.5) - 3 / 8) / (2 * chains * half + 1 / 4))

    def measure(run: slice) -> None:
        batch = np.moveaxis(draws[..., run], -1, 0)
        split = np.concatenate([batch[..., :half], batch[..., length - half :]], axis=1).reshape(len(batch), -1)
        varies = np.ptp(split, axis=1) > 1e-12 * np.abs(split[:, 0])
        split = split[varies]
        bulk, ordered = _normal_scores(split, quantiles)
        tails = _normal_scores(np.abs(split - np.median(ordered, axis=1, keepdims=True)), quantiles)[0]
        # The middle draws, which the split leaves out, still count towards the quantiles.
        every = batch[varies].reshape(len(split), chains * length) if length % 2 else ordered
        below = (split <= np.quantile(every, _TAILS, axis=1, keepdims=True)).astype(np.float32)
        bulk, tails, below = (scores.reshape(-1, 2 * chains, half) for scores in (bulk, tails, below))
        where = run.start + np.flatnonzero(varies)
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[where], ess[where] = np.fmax(_rhat(bulk), _rhat(tails)), _ess(bulk)
            tail_ess[where] = np.fmin(*np.split(_ess(below), 2))

    _threads.each(measure, _threads.runs(count if half >= 4 else 0, _BATCH))
    return rhat, ess, tail_ess


def _normal_scores(rows: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ranks (ties averaged) as normal quantiles, and the rows in order."""
    order = np.argsort(rows, axis=1) + np.arange(0, rows.size, rows.shape[1])[:, None]
    ordered, scores = rows.take(order), np.empty(rows.size)
    scores[order] = quantiles[::2]
    row, position = np.divmod(np.flatnonzero(ordered[:, 1:] == ordered[:, :-1]), rows.shape[1] - 1)
    if row.size:
        opens = np.concatenate([[True], (np.diff(row) != 0) | (np.diff(position) != 1)])
        first, last = position[opens], position[np.roll(opens, -1)] + 1
        scores[order[row, position]] = scores[order[row, position + 1]] = quantiles[first + last][np.cumsum(opens) - 1]
    return scores.reshape(rows.shape), ordered


def _rhat(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[-1]
    within, between = chains.var(axis=2, ddof=1).mean(axis=1), chains.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((length - 1) / length + between / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    _, count, length = chains.shape
    means, padded = chains.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means[..., None], padded)
    autocovariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence, over sums of neighbouring lags.
    usable = (length - 1) // 2
    pairs = correlation[:, 0 : 2 * usable : 2] + correlation[:, 1 : 2 * usable : 2]
    ended = pairs <= 0
    ended[:, -1] = True
    end = ended.argmax(axis=1)
    total = (np.minimum.accumulate(pairs, axis=1) * (np.arange(usable) < end[:, None])).sum(axis=1)
    time = -1 + 2 * total + np.maximum(correlation[np.arange(len(end)), 2 * end], 0)
    return count * length / np.maximum(time, 1 / np.log10(count * length))
