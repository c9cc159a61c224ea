"""What a channel point and a first run cost beside the released commit, and how busy slots stay."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from measure import Result
from processes import MOLSWEEP, write_sweep
from released import COMMIT, LATEST, released_environment
from sleepers import busy_share

_SIDE = 32
_CLUSTERS, _FEWEST_SLOTS = ((1000, 2.0), (200, 0.1)), 20
_GRID = {"unknown": ["v", "mu"], "xi": [0, 10], "S": list(range(1, 11)), "seeds": 1000}
# The scheduler of a local cluster is in the client's process, and the workers are its children.
_RUN = (
    "import json, os, sys, molsweep; molsweep.run(*sys.argv[1:], workers=2, progress=False);"
    "used = os.times(); print(json.dumps([sum(used[:2]), sum(used[2:4])]))"
)


class _Cost(NamedTuple):
    client_seconds: float
    worker_seconds: float
    entries: int


def _cost(folder: Path, env: dict[str, str], side: int) -> _Cost:
    channel = {"d2": [15 + i / 2 for i in range(side)], "v": [1 + i / 4 for i in range(side)]}
    sweep = write_sweep(folder / "p.toml", channel=channel, grid=_GRID, store={"block_seeds": 1024})
    store = Path(mkdtemp(dir=folder), "points.zarr")
    command = [sys.executable, "-c", _RUN, str(sweep), str(store)]
    output = subprocess.run(command, env=env, capture_output=True, check=True).stdout
    client, workers = json.loads(output)
    entries = sum(1 for _ in store.rglob("*"))
    shutil.rmtree(store)
    return _Cost(client, workers, entries)


def _cost_of_a_point(folder: Path, env: dict[str, str]) -> list[float]:
    """A run of four points is taken off, so that start-up is no part of it."""
    _, few, many = (_cost(folder, env, side) for side in (2, 2, _SIDE))
    return [(large - small) / (_SIDE**2 - 4) for small, large in zip(few, many, strict=True)]


def points(folder: Path) -> Iterator[Result]:
    then = _cost_of_a_point(folder, released_environment(folder))
    latest = _cost_of_a_point(folder, released_environment(folder, LATEST))
    now = _cost_of_a_point(folder, dict(os.environ))
    for i, (whose, target) in enumerate([("Client and scheduler", 1 / 5), ("Worker", 1 / 3)]):
        ratio = now[i] / then[i]
        found = f"{ratio:.2f}× ({now[i] * 1e3:.1f} ms and {then[i] * 1e3:.1f} ms)"
        found += f"; {latest[i] / then[i]:.2f}× at {LATEST}"
        what = f"{whose} CPU a point, over {COMMIT}"
        yield Result(what, found, f"≤ {target:.2f}×", ratio <= target)
    found = f"{now[2]:.1f} ({then[2]:.1f} at {COMMIT})"
    yield Result("Files and folders a block", found, "≤ 12", now[2] <= 12)


def _starter_seconds(folder: Path, env: dict[str, str]) -> list[float]:
    """With an empty cache of kernels, and then the least of three with a full one."""
    home = Path(mkdtemp(dir=folder))
    env, times = env | {"NUMBA_CACHE_DIR": str(home / "kernels")}, []
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    for command in ("init",), ("run", "sweep.toml", "--workers", "1"):  # compiles Python's modules
        warm = env | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        subprocess.run([*MOLSWEEP, *command], cwd=home, env=warm, capture_output=True, check=True)
    for _ in range(4):
        shutil.rmtree(home / "sweep.zarr")
        started, run = time.monotonic(), [*MOLSWEEP, "run", "sweep.toml"]
        subprocess.run(run, cwd=home, env=env, capture_output=True, check=True)
        times.append(time.monotonic() - started)
    return [times[0], min(times[1:])]


def starter(folder: Path) -> Iterator[Result]:
    before = _starter_seconds(folder, released_environment(folder))
    after = _starter_seconds(folder, dict(os.environ))
    for cache, then, now in zip(("cold", "warm"), before, after, strict=True):
        found = f"{now / then:.2f}× ({now:.1f} s and {then:.1f} s)"
        yield Result(f"The starter sweep, {cache}, over {COMMIT}", found, "≤ 0.5×", now <= then / 2)


def _busy(folder: Path, count: int, seconds: float, profiler: bool = False) -> tuple[Result, float]:
    use = busy_share(Path(mkdtemp(dir=folder)), count, seconds, profiler=profiler)
    idle = ", ".join(f"{share:.1%} {where}" for where, share in use.idle.items())
    cores = ", ".join(f"{name} {share:.2f}" for name, share in use.cores.items())
    what = f"Busy share, {count:,} slots, {seconds:g} s blocks{', profiler on' * profiler}"
    target = () if profiler else ("≥ 90%", use.busy >= 0.9)
    return Result(what, f"{use.busy:.1%}; idle {idle}; cores: {cores}", *target), use.busy


def slots(folder: Path) -> Iterator[Result]:
    """Where the target is missed, ever fewer slots are tried until this machine keeps them busy."""
    for count, seconds in _CLUSTERS:
        while count >= _FEWEST_SLOTS:
            result, share = _busy(folder, count, seconds)
            yield result
            count = 0 if result.is_met else 4 * int(min(share, 0.8) * count / 4)


def slots_profiled(folder: Path) -> Iterator[Result]:
    for count, seconds in _CLUSTERS:
        yield _busy(folder, count, seconds, profiler=True)[0]


PARTS = (points, starter, slots, slots_profiled)
