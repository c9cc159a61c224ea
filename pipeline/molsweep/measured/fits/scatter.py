"""The covariance of estimates, as the readings' own scatter shows it.

An estimate's error is close to a weighted sum of the readings' errors. Those weights are its
influence, over (estimate, window, rx).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from molsweep.support.arrays import Floats

_FEWEST_TO_SPARE = 4  # windows beyond the parameters; fewer say nothing of correlation
LEAST_FREEDOM = 3.0
"""With fewer, Student's t makes intervals several times wider, and they cover no more often."""
_MOST_CORRELATION = 0.999
_RANK = 1e-9


class Scatter(NamedTuple):
    covariance: Floats
    freedom: Floats
    """The degrees of freedom of each estimate's variance."""


class Noise(NamedTuple):
    """One receiver's errors as an AR(1) process."""

    sd: float
    lag1: float
    freedom: float
    innovations: Floats
    """What is new in each window, scaled to a sum of squares of 1."""
    score: float = 0.0
    """By about how many standard errors the residuals are more correlated than white noise."""


def influence_of(slopes: Floats, weights: Floats) -> Floats:
    """(JᵀWJ)⁻¹·JᵀW, for the means' derivatives J over (parameter, window, rx)."""
    root = np.sqrt(weights)
    rows = (slopes * root).reshape(len(slopes), -1)
    sizes = _lengths(rows)
    inverse = np.linalg.pinv(rows / sizes, rcond=_RANK).T / sizes
    return np.asarray(inverse.reshape(slopes.shape) * root)


def from_spread(errors: Floats) -> Scatter:
    """From each realization's share of the estimates' error, over (realization, estimate)."""
    runs, estimates = errors.shape
    return Scatter(runs * np.atleast_2d(np.cov(errors.T)), np.full(estimates, runs - 1.0))


def from_residuals(influence: Floats, noises: list[Noise]) -> Scatter:
    """The receivers' errors may be correlated with each other too, as by a shared source."""
    shares = np.array([x.sd * _carried(influence[..., rx], x.lag1) for rx, x in enumerate(noises)])
    innovations = np.array([x.innovations for x in noises])
    together = innovations @ innovations.T
    np.fill_diagonal(together, 1)
    covariance = np.einsum("aiw,ajw->ij", shares, np.tensordot(together, shares, 1))
    parts = np.square(shares).sum(axis=2)
    freedom = np.array([[x.freedom] for x in noises])
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = parts / parts.sum(axis=0)
        satterthwaite = 1 / (parts**2 / freedom).sum(axis=0)
    return Scatter(covariance, np.where(np.isnan(satterthwaite), freedom.sum(), satterthwaite))


def noises_in(residuals: Floats, slopes: Floats) -> list[Noise]:
    """From residuals over (window, rx), whose errors should have one variance in every window."""
    windows, receivers = residuals.shape
    bases = [basis(slopes[..., rx]) for rx in range(receivers)]
    if all(windows - len(each) >= _FEWEST_TO_SPARE for each in bases):
        return [_autoregression(*pair) for pair in zip(residuals.T, bases, strict=True)]
    freedom = residuals.size - len(basis(slopes.reshape(len(slopes), -1)))
    sd = np.sqrt(np.square(residuals).sum() / freedom) if freedom > 0 else np.nan
    return [Noise(sd, 0.0, max(freedom, 1) / receivers, np.zeros(windows))] * receivers


def basis(rows: Floats) -> Floats:
    """Orthonormal rows with the same span, whatever the units of each."""
    if not rows.size:
        return rows
    return np.asarray(linalg.orth((rows / _lengths(rows)).T, rcond=_RANK).T)


def _autoregression(residuals: Floats, fitted: Floats) -> Noise:
    """Fitting removes the errors' slow part, so the residuals understate their correlation.

    The correlation taken is the one under which residuals are expected to look as these do.
    """
    rest, windows = residuals - fitted.T @ (fitted @ residuals), residuals.size
    squares, spare = float(rest @ rest), windows - len(fitted)
    if not squares:
        return Noise(0.0, 0.0, spare, rest)
    seen = rest[1:] @ rest[:-1] / squares
    neighbours = np.zeros_like(fitted)
    neighbours[:, 1:] += fitted[:, :-1] / 2
    neighbours[:, :-1] += fitted[:, 1:] / 2

    def expected(lag1: float) -> tuple[float, float]:
        """The residuals' sum of squares, for errors of variance 1, and their lag-1 correlation."""
        spread = _filtered(fitted, lag1) + _filtered(fitted[:, ::-1], lag1)[:, ::-1] - fitted
        inner = fitted @ spread.T
        total = windows - np.trace(inner)
        products = (windows - 1) * lag1 - 2 * np.vdot(neighbours, spread)
        products += np.vdot(fitted @ neighbours.T, inner)
        return total, products / total - 2 * lag1 / windows  # the last is any ratio's own bias

    white, most = expected(0)[1], min(_MOST_CORRELATION, 1 - 2 / spare)
    if seen <= white:
        lag1 = 0.0
    elif seen >= expected(most)[1]:
        lag1 = most
    else:
        lag1 = optimize.brentq(lambda x: expected(x)[1] - seen, 0, most, xtol=1e-5)
    # The variance of a mean goes as (1 + ρ)/(1 − ρ), and ρ itself is known only so well.
    freedom = spare / (1 + 4 * lag1 / (1 - lag1))
    new = np.append(rest[0] * np.sqrt(1 - lag1**2), rest[1:] - lag1 * rest[:-1])
    sd = np.sqrt(squares / expected(lag1)[0])
    score = (seen - white) * windows**0.5
    return Noise(sd, lag1, max(freedom, LEAST_FREEDOM), new / np.linalg.norm(new), score)


def _carried(influence: Floats, lag1: float) -> Floats:
    """The weight of each window's innovation, which carries into all later windows."""
    carried = _filtered(influence[:, ::-1], lag1)[:, ::-1]
    carried[:, 1:] *= np.sqrt(1 - lag1**2)
    return carried


def _filtered(rows: Floats, lag1: float) -> Floats:
    """y[i] = x[i] + lag1·y[i − 1] along each row. scipy.signal would take a second to import."""
    if not rows.size:
        return rows.copy()
    band = np.full((2, rows.shape[1]), -lag1, order="F")
    return np.asarray(lapack.dtbtrs(band, rows.T, uplo="L", diag="U")[0].T)


def _lengths(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1)
