"""Whether chains have converged. Draws are (parameter, chain, draw).

R-hat and the bulk effective sample size are those of Vehtari et al. (2021), as in ArviZ, but for
all parameters at once: a grid has thousands of fits with 200 parameters each.
"""

from functools import cache

import numpy as np

from mortgrid.lifetable.kernel import Floats

_HIGHEST_R_HAT, _LOWEST_ESS = 1.05, 100
LONGER = 5  # times, for a second try of chains that have not converged
# Raftery and Lewis's usual aim: this quantile, to this accuracy, with this probability.
_QUANTILE, _ACCURACY, _PROBABILITY = 0.025, 0.005, 0.95
_MOST_THINNING = 100


def has_converged(draws: Floats) -> bool:
    """Tell whether every parameter has a low enough R-hat and enough effective draws."""
    r_hat, ess = r_hat_and_ess(draws)
    return bool(np.all((r_hat <= _HIGHEST_R_HAT) & (ess >= _LOWEST_ESS)))


def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's rank-normalised split R-hat, and its bulk effective sample size.

    R-hat is the worse of that of the draws and that of their spread.
    """
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk, ordered = _normal_scores(halves)
    median = ordered[:, [(ordered.shape[1] - 1) // 2, ordered.shape[1] // 2]].mean(axis=1)
    spread, _ = _normal_scores(abs(halves - median[:, None, None]))
    r_hat = np.sqrt(np.maximum(*(np.divide(*_variances(scores)) for scores in (bulk, spread))))
    # A chain that has not moved has equal draws, whose ranks mean nothing.
    is_stuck = (np.ptp(halves, axis=2) == 0).any(axis=1) | ~np.isfinite(ordered).all(axis=1)
    return np.where(is_stuck, np.inf, r_hat), np.where(is_stuck, 0, _effective_size(bulk))


def _normal_scores(draws: Floats) -> tuple[Floats, Floats]:
    """Return the normal scores of the draws' ranks, and each parameter's draws in order."""
    pooled = draws.reshape(len(draws), -1)
    order = pooled.argsort(axis=1) + pooled.shape[1] * np.arange(len(pooled))[:, None]
    scores = np.empty(pooled.size)
    scores[order] = _scores_by_rank(pooled.shape[1])
    return scores.reshape(draws.shape), pooled.ravel()[order]


@cache
def _scores_by_rank(size: int) -> Floats:
    from scipy.special import ndtri

    return ndtri((np.arange(size) + 5 / 8) / (size + 1 / 4))


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's total variance, and its mean variance within a chain."""
    within, n = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within * (n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1), within


def _effective_size(draws: Floats) -> Floats:
    """Return each parameter's effective sample size.

    Autocorrelations are summed in pairs, while those are positive and fall (Geyer 1992).
    """
    from scipy.fft import irfft, next_fast_len, rfft

    (_, chains, n), (total, within) = draws.shape, _variances(draws)
    size = next_fast_len(2 * n, real=True)
    power = abs(rfft(draws - draws.mean(axis=2, keepdims=True), size)) ** 2
    covariance = irfft(power.mean(axis=1), size)[:, : n - n % 2] / n
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1).clip(0)
    return chains * n / np.maximum(2 * pairs.sum(axis=1) - 1, 1 / np.log10(chains * n))


def raftery_lewis(draws: Floats) -> tuple[float, float]:
    """Return the run length that one parameter (chain, draw) needs, and its dependence factor.

    That factor is the length's ratio to that of independent draws. Whether a draw lies below the
    quantile is a chain of two states. It is thinned until it is of the first order, and its two
    chances of a switch give the length (Raftery and Lewis 1992).
    """
    from scipy.special import ndtri

    is_low = (draws <= np.quantile(draws, _QUANTILE)).astype(int)
    thinning = next(
        (k for k in range(1, _MOST_THINNING) if _is_first_order(is_low[:, ::k])), _MOST_THINNING
    )
    counts = _runs(is_low[:, ::thinning], 2)
    if not (counts[0, 1] and counts[1, 0]):
        return np.inf, np.inf
    up, down = counts[0, 1] / counts[0].sum(), counts[1, 0] / counts[1].sum()
    precision = (ndtri((1 + _PROBABILITY) / 2) / _ACCURACY) ** 2
    fading = max(abs(1 - up - down), 1e-300)
    burn_in = np.log(0.001 * (up + down) / max(up, down)) / np.log(fading)
    kept = (2 - up - down) * up * down / (up + down) ** 3 * precision
    length = thinning * (np.ceil(burn_in) + np.ceil(kept))
    return float(length), float(length / np.ceil(_QUANTILE * (1 - _QUANTILE) * precision))


def _runs(states: np.ndarray, length: int) -> Floats:
    """Count how often each sequence of `length` states occurs in the chains (chain, draw)."""
    n = max(states.shape[1] - length + 1, 0)
    codes = sum(states[:, lag : lag + n] << (length - 1 - lag) for lag in range(length))
    return np.bincount(np.ravel(codes), minlength=2**length).reshape([2] * length).astype(float)


def _is_first_order(states: np.ndarray) -> bool:
    """Tell whether BIC prefers a first-order Markov chain to a second-order one."""
    seen = _runs(states, 3)
    middle = np.maximum(seen.sum(axis=(0, 2), keepdims=True), 1)
    expected = seen.sum(axis=2, keepdims=True) * seen.sum(axis=0, keepdims=True) / middle
    some = seen > 0
    return bool(seen[some] @ np.log(seen[some] / expected[some]) < np.log(max(seen.sum(), 2)))
