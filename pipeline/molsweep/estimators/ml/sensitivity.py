"""The derivatives of a record's means: which unknowns they tell apart, and how closely."""

from typing import NamedTuple

import numpy as np

from molsweep.channel.interface import Model
from molsweep.estimators.ml.objective import SECOND
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Mask

_DARK = 1e-12  # of the largest mean; what a model says of a smaller one may be round-off


class Tangent(NamedTuple):
    """The means near some points, to first order."""

    means: Floats
    """Over (point, window, rx)."""
    slopes: Floats
    """Over (point, parameter, window, rx)."""

    @classmethod
    def with_noise(
        cls, signal: Floats, slopes: Floats, xi: Floats, ratio: Floats, exposure: Floats
    ) -> "Tangent":
        """The signal's parameters are followed by the noise ratio and ξ, each given by point."""
        is_second = np.arange(signal.shape[-1]) == SECOND
        result = np.empty((len(signal), slopes.shape[1] + 2, *signal.shape[1:]))
        result[:, :-2] = slopes
        np.multiply(exposure[:, None], (xi[:, None] * is_second)[:, None], out=result[:, -2])
        shares = np.where(is_second, ratio[:, None, None], 1.0)
        np.multiply(exposure[:, None], shares, out=result[:, -1])
        return cls(signal + xi[:, None, None] * result[:, -1], result)

    def of(self, parameters: list[int]) -> "Tangent":
        return Tangent(self.means, self.slopes[:, parameters])

    def weights(self, least: float) -> Floats:
        """1/√m over (point, window, rx), where `least` stands for any smaller mean."""
        return np.asarray(1 / np.sqrt(np.maximum(self.means, least)))

    def scores(self, weights: Floats) -> Floats:
        """Weighted slopes over (point, parameter, count). With 1/√m, the Fisher matrix's root."""
        scores = self.slopes * weights[:, None]
        return np.asarray(scores.reshape(*scores.shape[:2], scores.shape[2] * scores.shape[3]))

    @property
    def is_dark(self) -> Mask:
        return np.asarray(self.means <= _DARK * self.means.max(axis=(1, 2), keepdims=True))


def variances(scores: Floats, model: Model) -> Floats:
    """The inverse Fisher matrix's diagonal, or inf for a parameter that the others can mimic."""
    spreads = _own_parts(scores, model)[1]
    return np.asarray(np.where(np.isnan(spreads), np.inf, spreads))


def influence(tangent: Tangent, weights: Floats, model: Model) -> Floats:
    """A⁻¹JᵀW over (point, parameter, window, rx): how far each count moves each estimate.

    `weights` are W's roots. It is NaN for a parameter that the others can mimic.
    """
    scores = tangent.scores(weights)
    mixes, spreads = _own_parts(scores, model)
    own = np.einsum("pij,pjn->pin", mixes, scores).reshape(tangent.slopes.shape)
    return np.asarray(own * spreads[..., None, None] * weights[:, None])


def covariance(problem: Problem, values: Floats, tangent: Tangent, influences: Floats) -> Floats:
    """U·C·Uᵀ over (point, parameter, parameter), for influences U and the counts' covariance C.

    `values` are the unknowns' over (unknown, point). Where steady windows are pooled into one,
    its influence is that of each.
    """
    result = np.einsum("piwr,pjwr->pij", influences * tangent.means[:, None], influences)
    if problem.is_independent:
        return np.asarray(result)
    lit = np.where(tangent.is_dark[:, None], 0.0, np.nan_to_num(influences))
    names = [x for x in problem.unknowns if x in problem.model.unknowns]
    rows = values[[problem.unknowns.index(x) for x in names]].T.tolist()
    shape = problem.windows.count, problem.receivers, lit.shape[1]
    for point in np.flatnonzero(lit.any(axis=(1, 2, 3))):
        at = problem.model.shifted(dict(zip(names, rows[point], strict=True)))
        weights = np.array(np.broadcast_to(np.moveaxis(lit[point], 0, -1), shape), order="C")
        excess = problem.model.excess(at, problem.windows, weights, problem.is_steady)
        result[point] += problem.repeats * excess
    return np.asarray(result)


def _own_parts(scores: Floats, model: Model) -> tuple[Floats, Floats]:
    """For each parameter, the part of its scores that lies outside the span of the others'.

    Returned are the mix of all the scores that makes it, and one over its square, which is NaN if
    the part may be no more than a numerical derivative's error.
    """
    finest, count = max(1e-6, 300 * model.accuracy), scores.shape[-2]
    is_sound = np.isfinite(scores).all(axis=(-2, -1), keepdims=True)
    is_resolved = np.abs(scores).max(axis=-1, keepdims=True) > 1e-140  # fainter cannot be squared
    scores = np.where(is_sound & is_resolved, scores, 0.0)
    sizes = np.linalg.norm(scores, axis=-1)
    sizes = np.where(sizes > 0, sizes, 1.0)
    scores /= sizes[..., None]
    columns = np.asarray(np.linalg.qr(scores.mT, mode="r"))
    mixes, is_other = np.ones((*sizes.shape, count)), ~np.eye(count, dtype=bool)
    if count > 1:
        others = columns.mT[..., is_other.nonzero()[1].reshape(count, -1), :].mT
        fits = np.linalg.pinv(others, rcond=finest / 10) @ columns.mT[..., None]
        mixes[..., is_other] = -fits.reshape(*sizes.shape[:-1], count * (count - 1))
    own = np.linalg.norm((columns[..., None, :, :] * mixes[..., None, :]).sum(axis=-1), axis=-1)
    spreads = (np.where(own > finest, own, np.nan) * sizes) ** -2.0
    return mixes * sizes[..., None] / sizes[..., None, :], spreads
