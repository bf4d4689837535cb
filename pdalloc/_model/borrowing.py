"""Empirical Bayes estimates of variances and proportions, for one group of strata.

Both move a stratum's own estimate, worth d units, toward a centre that is worth k more:
(d·own + k·centre)/(d + k). Strata that differ by no more than their pilots' noise make a large k
likely, and strata that differ widely a small one. A few strata say little about k, so the result
is averaged over its posterior distribution rather than taken at its likeliest value.
"""

from collections.abc import Callable

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats

# The values of k that are tried: from half a unit to more than any thin pilot holds.
_STRENGTHS = np.geomspace(0.5, 5000, 33)
# The prior mean and variance of b in σ² ∝ mean^b. It is 0 for a constant variance, 1 for counts
# and 2 for a constant CV.
_POWER, _POWER_VARIANCE = 1.0, 1.0
# A pilot without variation counts as if two more units had varied as they do elsewhere.
_FLAT_STRENGTH = 2
# Many like strata would otherwise drag along the one that is not. No estimate moves by more
# standard errors than this (Efron and Morris's limited translation).
_FURTHEST = 2
# A filled-in s is a guess if like strata differ, beyond noise, by this typical factor.
_UNLIKE = 3
# A shift is sought up to the sinh of this, which is enough for the smallest stratum of any table.
_WIDEST = 50


def log_noise(freedom: Floats) -> Floats:
    """Return the standard error of log s²."""
    return np.sqrt(scipy.special.polygamma(1, freedom / 2))


def proportion_noise(p: Floats, pilot: Floats) -> Floats:
    """Return the standard deviation of a proportion's Jeffreys posterior, which is never 0."""
    mean = _jeffreys(p * pilot, pilot)
    return np.sqrt(mean * (1 - mean) / (pilot + 2))


def proportions(own: Floats, pilot: Floats, unseen: Floats) -> Floats:
    """Shrink proportions, each drawn from Beta(k·centre, k·(1 − centre)); NaN if none is known.

    The overall share among the `unseen` units, those outside the pilots, is kept.
    """
    known = ~np.isnan(own) & (pilot > 0)
    if not known.any():
        return np.full(len(own), np.nan)
    n = np.where(known, pilot, 0)
    events = n * np.nan_to_num(own)

    def given(k: float) -> tuple[float, Floats]:
        # A beta-binomial count holds as much information as this share of its units would.
        worth = (k + 1) / (k + n)
        centre = _jeffreys(worth @ events, worth @ n)
        a, b = k * centre, k * (1 - centre)
        likelihood = scipy.special.betaln(a + events, b + n - events) - scipy.special.betaln(a, b)
        return likelihood.sum(), (events + a) / (n + k)

    shrunk = _averaged(given, n[known])
    shrunk[known] = _benchmarked(shrunk[known], own[known], n[known], unseen[known])
    return shrunk


def _benchmarked(shrunk: Floats, own: Floats, pilot: Floats, unseen: Floats) -> Floats:
    """Keep proportions within reach of their pilots, and their overall share at the pilots'.

    The centre counts small strata as much as large ones, so it biases the overall share Σ W·p
    wherever p goes with size. The least change that undoes this, in Kullback-Leibler divergence
    weighted by the pilots' sizes n, shifts each logit in proportion to W/n.
    """
    reach = _FURTHEST * proportion_noise(own, pilot)
    limited = np.clip(shrunk, own - reach, own + reach)
    if not unseen.any():
        return limited
    weight = unseen / unseen.sum()
    leverage = weight / pilot
    # The share may move as far as its own Jeffreys estimate, so that it need not stay at 0 or 1.
    direct, effective_size = weight @ own, 1 / (weight @ leverage)
    allowed = sorted([direct, _jeffreys(direct * effective_size, effective_size)])
    target = np.clip(weight @ limited, *allowed)
    if np.isclose(target, weight @ limited, atol=0):
        return limited

    def shifted(step: float) -> Floats:
        logits = scipy.special.logit(limited) + np.sinh(step) * leverage
        return np.asarray(np.clip(scipy.special.expit(logits), own - reach, own + reach))

    return shifted(scipy.optimize.brentq(lambda x: weight @ shifted(x) - target, -_WIDEST, _WIDEST))


def variances(own: Floats, freedom: Floats, mean: Floats) -> tuple[Floats, Flags]:
    """Shrink variances, and mark those that are mere guesses; NaN if no pilot saw variation."""
    varied = own > 0
    if not varied.any():
        return np.full(len(own), np.nan), np.zeros(len(own), dtype=bool)
    level = _levels(mean, varied)
    placed = ~np.isnan(level)
    shrunk = own.copy()
    shrunk[varied], power = _toward_trend(own[varied], freedom[varied], level[varied])

    # The other strata get the pooled variance, scaled to their own mean where they have one.
    guess, unlike = np.empty(len(own)), np.empty(len(own), dtype=bool)
    calmest = np.empty(len(own))
    for rows, scale in ((placed, np.exp(power * level)), (~placed, np.ones(len(own)))):
        scaled = (own / scale)[varied]
        guess[rows] = scale[rows] * np.average(scaled, weights=freedom[varied])
        calmest[rows] = scale[rows] * (shrunk / scale)[varied].min()
        spread = np.var(np.log(scaled)) - np.mean(log_noise(freedom[varied]) ** 2)
        unlike[rows] = spread > np.log(_UNLIKE**2) ** 2
    missing, flat = np.isnan(own), own == 0
    shrunk[missing] = guess[missing]
    # Among unlike strata the pooled variance is that of the wildest, which a flat pilot rules out.
    lent = np.where(unlike, calmest, guess)
    shrunk[flat] = np.minimum(lent * _FLAT_STRENGTH / (_FLAT_STRENGTH + freedom), calmest)[flat]
    return shrunk, (missing | flat) & unlike


def _levels(mean: Floats, varied: Flags) -> Floats:
    """Return the centred log means that variances may grow with; all 0 if means cannot serve."""
    if (mean[varied] < 0).all():
        mean = -mean
    if not (mean[varied] > 0).all():
        return np.zeros(len(mean))
    # A pilot of zeros has no logarithm, and counts as the lowest stratum that varied.
    level = np.log(np.maximum(np.abs(mean), mean[varied].min()))
    return np.asarray(level - level[varied].mean())


def _toward_trend(own: Floats, freedom: Floats, level: Floats) -> tuple[Floats, float]:
    """Shrink positive variances toward a power of the mean, and return that power too.

    The model is s² = σ²·χ²(d)/d and σ² = centre·k/χ²(k), with log centre linear in the level.
    So log s² is a line plus two errors of known mean and variance. Taking those as normal,
    weighted least squares gives the line and the restricted likelihood of k.
    """
    if len(own) == 1:
        return own, _POWER
    y, noise = np.log(own) - _log_bias(freedom), log_noise(freedom) ** 2

    def given(k: float) -> tuple[float, Floats]:
        weight = 1 / (noise + scipy.special.polygamma(1, k / 2))
        height = np.average(y, weights=weight)
        x = level - np.average(level, weights=weight)
        information = weight @ x**2 + 1 / _POWER_VARIANCE
        power = (weight @ (x * y) + _POWER / _POWER_VARIANCE) / information
        line = height + power * x
        misfit = weight @ (y - line) ** 2 + (power - _POWER) ** 2 / _POWER_VARIANCE
        likelihood = (np.log(weight).sum() - np.log(weight.sum() * information) - misfit) / 2
        centre = np.exp(line + _log_bias(np.asarray(k)))
        return likelihood, np.append((freedom * own + k * centre) / (freedom + k), power)

    found = _averaged(given, freedom)
    reach = np.exp(_FURTHEST * np.sqrt(noise))
    return np.clip(found[:-1], own / reach, own * reach), found[-1]


def _averaged(given: Callable[[float], tuple[float, Floats]], units: Floats) -> Floats:
    """Average estimates over k. `given` returns the log likelihood of a k, and its estimates."""
    # The prior is uniform in B = k/(k + d), the share by which a typical stratum moves. On a
    # geometric grid, that gives each k a weight of dB/d(log k) = B·(1 − B).
    share = _STRENGTHS / (_STRENGTHS + np.median(units))
    posterior = scipy.special.softmax(
        [given(k)[0] for k in _STRENGTHS] + np.log(share * (1 - share))
    )
    # A second pass keeps one set of estimates in memory, rather than one for each k.
    return np.asarray(sum(p * given(k)[1] for p, k in zip(posterior, _STRENGTHS, strict=True)))


def _log_bias(freedom: Floats) -> Floats:
    """Return the mean of log(χ²(d)/d)."""
    return np.asarray(scipy.special.digamma(freedom / 2) - np.log(freedom / 2))


def _jeffreys(events: Floats, units: Floats) -> Floats:
    return (events + 0.5) / (units + 1)
