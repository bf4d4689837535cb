"""Fit a variable's mean and variance to a proxy, on arrays.

Everything solves design-weighted estimating equations on the variable's own scale. Regressions
of log y, or of log squared residuals, would lose the zeros and understate a skewed variable.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints

Model = Literal["log_linear", "ratio", "linear"]
Form = Literal[Model, "logistic"]
Curve = Callable[[Floats], Floats]

#: A variance from fewer rows is wrong by half or more, even for normal values.
FEWEST_ROWS = 10
# A volume grows as the cube of a length. A much steeper curve only chases one outlier.
_STEEPEST = 5.0
# Each round weights the line by the last one's variances. Further rounds change little.
_LINE_ROUNDS = 3
# The prior deviation of a logistic slope, per deviation of the log proxy. It is too wide to move
# an ordinary fit, and keeps the slope finite where the proxy parts the outcomes perfectly.
_SLOPE_PRIOR = 5.0


class Observations(NamedTuple):
    """Rows of the earlier data: the proxy from 0 up, the variable, and a weight above 0."""

    x: Floats
    y: Floats
    w: Floats

    def take(self, rows: Ints | Flags) -> "Observations":
        """Return some of the rows."""
        return Observations(self.x[rows], self.y[rows], self.w[rows])


@dataclass(frozen=True)
class Fitted:
    """Curves for proxies above 0, and the mean and variance of the units whose proxy is 0."""

    mean: Curve
    variance: Curve
    at_zero: tuple[float, float]
    smallest: float  # of the proxies above 0 that were fitted
    largest: float
    zeros: int  # the rows that had a proxy of 0

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each unit's expected value and residual standard deviation."""
        zero = x == 0
        positive = np.where(zero, self.smallest, x)
        mean, variance = self.mean(positive), self.variance(positive)
        mean[zero], variance[zero] = self.at_zero
        return mean, np.sqrt(variance)


def fit_model(data: Observations, form: Form) -> Fitted:
    """Fit one model. At least `FEWEST_ROWS` of the proxies must be above 0."""
    x, y, w = data.take(data.x > 0)
    w = w / w.mean()
    fit_mean, parameters = _MEANS[form]
    mean = fit_mean(x, y, w)
    if form == "logistic":
        variance: Curve = np.zeros_like  # A probability implies its own.
    else:
        squares = (y - mean(x)) ** 2 * len(x) / (len(x) - parameters)
        variance = _power_variance(x, squares, w)
    return Fitted(mean, variance, _at_zero(data, form), x.min(), x.max(), len(data.x) - len(x))


def _at_zero(data: Observations, form: Form) -> tuple[float, float]:
    """Describe the units whose proxy is 0, with the next smallest if they are too few.

    A power would give them no value and no variance. But on a register 0 often means new, or
    of another kind, and such units can be large.
    """
    cut = np.partition(data.x, FEWEST_ROWS - 1)[FEWEST_ROWS - 1]
    _, y, w = data.take(data.x <= cut)
    n, mean = len(y), float(np.average(y, weights=w))
    if form == "logistic":
        return (n * mean + 0.5) / (n + 1), 0.0  # Half a unit of each outcome, as in `_logistic`.
    return mean, float(np.average((y - mean) ** 2, weights=w)) * n / (n - 1)


def _tilt(t: Floats, mass: Floats, wanted: float, low: float, high: float) -> float:
    """Return the b from low to high at which t has the wanted mean, under weights mass·exp(b·t).

    That mean rises with b, since its derivative is the variance of t under the same weights.
    """
    t, log_mass = t[mass > 0], np.log(mass[mass > 0])

    def excess(b: float) -> float:
        return float(scipy.special.softmax(log_mass + b * t) @ t - wanted)

    if excess(low) >= 0:
        return low
    return high if excess(high) <= 0 else float(scipy.optimize.brentq(excess, low, high))


def _centred_logs(x: Floats, w: Floats) -> tuple[Floats, float]:
    """Return the logs of x over its geometric mean, and that mean."""
    centre = float(np.exp(np.average(np.log(x), weights=w)))
    return np.log(x / centre), centre


def _power_mean(x: Floats, y: Floats, w: Floats) -> Curve:
    """Fit m = a·x^b by Poisson quasi-likelihood: Σw·(y − m) = 0 and Σw·(y − m)·log x = 0.

    The first equation makes the expected total the estimated one. Dividing the second by it
    removes a: log x has the same mean under the weights w·x^b as under w·y.
    """
    t, centre = _centred_logs(x, w)
    power = 0.0
    if y.any() and np.ptp(x) > 0:
        power = _tilt(t, w, np.average(t, weights=w * y), -_STEEPEST, _STEEPEST)
    level = (w @ y) / (w @ np.exp(power * t))
    return lambda proxy: level * (proxy / centre) ** power


def _power_variance(x: Floats, squares: Floats, w: Floats) -> Curve:
    """Fit v = c·x^g to squared residuals e: Σw·(e/v − 1) = 0 and Σw·(e/v − 1)·log x = 0.

    These are a gamma model's equations, in which small units count as much as large ones. They
    say that the centred log x has mean 0 under the weights w·e·x^−g.
    """
    t, centre = _centred_logs(x, w)
    power = 0.0
    if squares.any() and np.ptp(x) > 0:
        power = -_tilt(t, w * squares, 0.0, -2 * _STEEPEST, 0.0)
    level = np.average(squares * np.exp(-power * t), weights=w)
    return lambda proxy: level * (proxy / centre) ** power


def _ratio(x: Floats, y: Floats, w: Floats) -> Curve:
    slope = (w @ y) / (w @ x)
    return lambda proxy: slope * proxy


def _line(x: Floats, y: Floats, w: Floats) -> Curve:
    """Fit the intercept by generalised least squares, and the slope that keeps the total."""
    if np.ptp(x) == 0:
        return lambda proxy: np.full_like(proxy, np.average(y, weights=w))
    weights = w
    for _ in range(_LINE_ROUNDS):
        x_mean, y_mean = np.average(x, weights=weights), np.average(y, weights=weights)
        leverage = weights * (x - x_mean)
        slope = leverage @ (y - y_mean) / (leverage @ (x - x_mean))
        intercept = y_mean - slope * x_mean
        variance = _power_variance(x, (y - intercept - slope * x) ** 2, w)(x)
        if not variance.all():
            break
        weights = w * variance.min() / variance
    rise = _ratio(x, y - intercept, w)
    return lambda proxy: intercept + rise(proxy)


def _logistic(x: Floats, y: Floats, w: Floats) -> Curve:
    """Fit odds of a·x^b. Half a unit of each outcome, at the centre, keeps them off 0 and ∞."""
    t, centre = _centred_logs(x, w)
    spread = np.sqrt(np.average(t**2, weights=w)) if np.ptp(x) > 0 else np.inf
    z, y, w = np.append(t / spread, 0.0), np.append(y, 0.5), np.append(w, 1.0)

    def loss(line: Floats) -> tuple[float, Floats]:
        log_odds = line[0] + line[1] * z
        # The log of 1 − p is that of p, less the log odds.
        value = (
            w @ ((1 - y) * log_odds - scipy.special.log_expit(log_odds))
            + (line[1] / _SLOPE_PRIOR) ** 2 / 2
        )
        errors = w * (scipy.special.expit(log_odds) - y)
        return value, np.array([errors.sum(), errors @ z + line[1] / _SLOPE_PRIOR**2])

    level, slope = scipy.optimize.minimize(loss, np.zeros(2), jac=True, method="L-BFGS-B").x
    return lambda proxy: scipy.special.expit(level + slope * np.log(proxy / centre) / spread)


# How each mean is fitted, and the degrees of freedom that it takes.
_MEANS: dict[Form, tuple[Callable[[Floats, Floats, Floats], Curve], int]] = {
    "log_linear": (_power_mean, 2),
    "ratio": (_ratio, 1),
    "linear": (_line, 2),
    "logistic": (_logistic, 2),
}
