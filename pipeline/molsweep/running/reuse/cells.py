"""Copies another store's counts and estimates into the gaps of a block, label by label."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from molsweep.cube.schema import COUNTS, ESTIMATES, JOINT_NOISE, NO_COUNT
from molsweep.numerics.status import Status
from molsweep.running.reuse.matching import Match, Pairs
from molsweep_store.layout import Layout

Arrays = dict[str, Any]
Amounts = Counter[str]
SEEDS, NOISY, ESTIMATED, THEORY = "simulated seeds", "counts", "estimates", "blocks of theory"


def with_estimates(layout: Layout, arrays: Arrays) -> Arrays:
    """A store that keeps no estimates still needs them for a block's sums."""
    if "estimate" in arrays:
        return arrays
    shape = [*(layout.sizes[dim] for dim in _dims(layout, "estimate")[:-1]), len(arrays["signal"])]
    return arrays | {x: np.full(shape, v.fill_value, v.dtype) for x, v in ESTIMATES.items()}


def amounts_in(layout: Layout, seeds: int) -> Amounts:
    """What a whole block holds."""
    sizes = layout.sizes | {"seed": seeds}
    counts, cells = (math.prod(sizes[d] for d in _dims(layout, x)) for x in ("counts", "estimate"))
    return +Counter({SEEDS: seeds, NOISY: counts, ESTIMATED: cells, THEORY: int(not seeds)})


class Overlap:
    """The cells that a block of ours and a block of theirs share."""

    def __init__(self, match: Match, ours: range, theirs: range) -> None:
        seeds = np.arange(max(ours.start, theirs.start), min(ours.stop, theirs.stop))
        self._pairs = match.pairs | {"seed": Pairs(seeds - ours.start, seeds - theirs.start)}
        self._layouts = match.ours.layout, match.theirs.layout

    def take(self, ours: Arrays, theirs: Arrays) -> Amounts:
        taken: Amounts = Counter()
        windows, receivers = ours["signal"].shape[1:]
        if theirs["signal"].shape[1] >= windows:
            signal, counts = (self._take_counts(name, ours, theirs) for name in COUNTS)
            taken.update({SEEDS: signal, NOISY: counts * windows * receivers})
        if "estimate" in theirs:
            taken[ESTIMATED] = self._take_estimates(ours, theirs)
        return +taken

    def _take_counts(self, name: str, ours: Arrays, theirs: Arrays) -> int:
        """Whole records only, since a seed that lacks one window is simulated again."""
        (view, at), offered = self._ours(name, ours), self._theirs(name, theirs)
        held = view[at]
        is_new = (held == NO_COUNT).any(axis=(-2, -1)) & (offered != NO_COUNT).all(axis=(-2, -1))
        view[at] = np.where(is_new[..., None, None], offered, held)
        return int(is_new.sum())

    def _take_estimates(self, ours: Arrays, theirs: Arrays) -> int:
        views = [self._ours(name, ours) for name in ESTIMATES]
        held = [view[at] for view, at in views]
        offered = [self._theirs(name, theirs) for name in ESTIMATES]
        is_new = _is_made(*offered) & ~_is_made(*held)
        for (view, at), old, new in zip(views, held, offered, strict=True):
            view[at] = np.where(is_new, new, old)
        labels = self._layouts[0].dims["estimator"].labels
        shared = [labels[i] for i in self._pairs["estimator"].ours]
        for name in JOINT_NOISE.keys() & ours.keys() if "joint" in shared else ():
            view, at = self._ours(name, ours)  # it has no version but that of joint's estimates
            noise = self._theirs(name, theirs) if name in theirs else np.nan
            view[at] = np.where(is_new[:, shared.index("joint")], noise, view[at])
        return int(is_new.sum())

    def _ours(self, name: str, arrays: Arrays) -> tuple[Any, Any]:
        dims = self._all_dims(name)
        view = _arranged(arrays[name], _dims(self._layouts[0], name), dims)
        return view, _index([self._pairs[dim].ours for dim in dims])

    def _theirs(self, name: str, arrays: Arrays) -> Any:
        dims = self._all_dims(name)
        view = _arranged(arrays[name], _dims(self._layouts[1], name), dims)
        return view[_index([self._pairs[dim].theirs for dim in dims])]

    def _all_dims(self, name: str) -> list[str]:
        """Axes of wrong assumptions, which either cube may lack, go before xi."""
        dims = {*(dim for layout in self._layouts for dim in _dims(layout, name))}
        plain = list((COUNTS | ESTIMATES | JOINT_NOISE)[name].dims)
        at = plain.index("xi") if "xi" in plain else 0
        return [*plain[:at], *sorted(dims - {*plain}), *plain[at:]]


def _dims(layout: Layout, name: str) -> tuple[str, ...]:
    variables: Mapping[str, Any] = layout.variables
    return variables[name].dims if name in variables else (*layout.tables["mse"].dims, "seed")


def _arranged(array: Any, dims: Sequence[str], order: Sequence[str]) -> Any:
    """A view with the dimensions in `order`. One that the array lacks has one label."""
    turned = array.transpose([dims.index(dim) for dim in order if dim in dims])
    return np.expand_dims(turned, [axis for axis, dim in enumerate(order) if dim not in dims])


def _index(positions: list[Any]) -> Any:
    if all(each.size and (np.diff(each) == 1).all() for each in positions):
        return tuple(slice(each[0], each[-1] + 1) for each in positions)
    return np.ix_(*positions)


def _is_made(estimate: Any, status: Any) -> Any:
    """An estimate is lost if its own chunk is, or that of its status."""
    is_done = (status != Status.PENDING) & (status != Status.FAILED)
    return is_done & (~np.isnan(estimate) | (status == Status.UNIDENTIFIABLE))
