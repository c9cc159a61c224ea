"""The sweeps that both soaks disturb, each as the stages through which its store grows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

import molsweep as ms
from processes import PAPER_CHANNEL

Stage = dict[str, Any]

_CODE = '''
import time

import numpy as np
from scipy.special import erfc


def absorbed(t, N, distance, D):
    return N * erfc(distance / np.sqrt(4 * D * np.maximum(t, 1e-300)))


def model(start, end, *, N, distance, D):
    """Three receivers that take nothing from each other."""
    places = distance * np.array([1, 1.5, 2])
    return tuple(absorbed(end, N, x, D) - absorbed(start, N, x, D) for x in places)


def simulate(start, end, rng, *, N, distance, D):
    time.sleep(0.02)
    arrivals = distance**2 / (2 * D * rng.standard_normal(rng.poisson(N)) ** 2)
    return np.histogram(arrivals, [*start, end[-1]])[0]
'''
_PULSE = {"N": 2000, "D": 79.4, "delta": 0.1}
_SPHERES = {
    "a": {"x": 14, "y": 3, "radius": 5},
    "b": {"y": 12, "z": 6, "radius": 4, "reactivity": 15},
    "c": {"x": -13, "radius": 4},
}


def _growing(sweep: Stage, axis: str, values: list[float], **last: Any) -> list[Stage]:
    """The second stage adds seeds and an axis of the channel, and the third changes the grid."""
    grid = sweep["grid"] | {"seeds": sweep["grid"]["seeds"] * 7 // 5}
    return [
        sweep,
        sweep | {"grid": grid, "channel": sweep["channel"] | {axis: values}},
        sweep | {"grid": grid | last, "channel": sweep["channel"] | {axis: values[::-1]}},
    ]


SWEEPS = {
    "paper": _growing(
        {
            "channel": PAPER_CHANNEL,
            "grid": {"unknown": ["v", "k"], "xi": [0, 10], "S": [1, 4], "seeds": 300},
        },
        "mu",
        [500, 1000],
        xi=[5, 10, 0],
        S=[1, 2, 4, 6],
        estimator=["rx2", "de", "joint", "rx1"],
    ),
    "ml": _growing(
        {
            "channel": _PULSE | {"d1": 20, "d2": 20, "v": 6, "k": 0.8},
            "grid": {"unknown": ["D", ["v", "N"]], "estimator": "ml", "xi": 2, "S": 12}
            | {"seeds": 200, "confidence": 0.95},
        },
        "k",
        [0.4, 0.8],
        S=[8, 12, 16],
    ),
    "scene": _growing(
        {
            "channel": _PULSE | {"v": 6, "k": 0.8, "receivers": _SPHERES},
            "grid": {"unknown": "x", "estimator": ["ml", "de"], "xi": 2, "S": 8, "seeds": 200},
            "bounds": {"x": [-6, 6]},
        },
        "N",
        [1000, 2000],
        xi=[0, 2],
    ),
    "model": _growing(
        {
            "channel": _PULSE | {"model": "mine.py:model", "distance": 10},
            "grid": {"unknown": "D", "estimator": ["ml", "rx3"], "xi": 2, "S": 8, "seeds": 300},
            "bounds": {"D": [20, 300]},
        },
        "distance",
        [8, 10],
        S=[4, 8, 12],
    ),
    "simulator": _growing(
        {
            "engine": "mine.py:simulate",
            "channel": _PULSE | {"distance": 10, "v": 0, "k": 0},
            "grid": {"unknown": "D", "estimator": ["ml", "rx1"], "xi": 2, "S": 8, "seeds": 120},
        },
        "distance",
        [8, 10],
        xi=[0, 2],
    ),
}


def stage_files(folder: Path, name: str) -> Iterator[Path]:
    (folder / "mine.py").write_text(_CODE, encoding="utf-8")
    for number, stage in enumerate(SWEEPS[name]):
        file = folder / f"{name}-{number}.toml"
        file.write_text(tomli_w.dumps(stage | {"name": name, "store": {"block_seeds": 8}}), "utf-8")
        yield file


def require_identical(store: Path, undisturbed: Path) -> None:
    cube = ms.open(store)
    if not cube.attrs["complete"]:
        raise AssertionError(ms.status(store))
    xr.testing.assert_identical(cube, ms.open(undisturbed))
    xr.testing.assert_equal(xr.open_zarr(store).reindex_like(cube), cube)
    if damage := ms.verify(store):
        raise AssertionError(damage)
