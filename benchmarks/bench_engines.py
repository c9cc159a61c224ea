"""The engines' speed and bias beside Smoldyn's, and the speed of the exact theory."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name  # type: ignore[import-untyped]

import molsweep as ms
from measure import Result, cpu_seconds
from peer_smoldyn import race_smoldyn, run_smoldyn
from processes import PAPER_CHANNEL

PAPER = ms.Channel(**PAPER_CHANNEL)
_WIDER = ("avx512", "avx10", "evex512", "amx", "gfni")
_TIMED = f"""
import time, zlib, molsweep as ms
channel, times = ms.{PAPER!r}, []
for _ in range(4):
    started = time.process_time()
    counts = ms.simulate(channel, engine="brownian", windows=200, seeds=20, warmup=0).values
    times.append(time.process_time() - started)
print(min(times) / 20, zlib.crc32(counts))
"""


def speed(folder: Path) -> Iterator[Result]:
    """Each simulates 100 s from an empty channel."""
    return race_smoldyn(folder, {"brownian": 40, "first-passage": 5000})


def speed_on_avx2(folder: Path) -> Iterator[Result]:
    """A processor with AVX-512 stands in for one without, by compiling for AVX2 alone."""
    features = get_host_cpu_features()
    if not features.get("avx2"):
        yield Result("brownian over Smoldyn, AVX2 alone", "this processor has no AVX2")
        return
    kept = {name: on and not name.startswith(_WIDER) for name, on in features.items()}
    narrowed = {"NUMBA_CPU_FEATURES": ",".join("-+"[on] + name for name, on in kept.items())}

    def timed(settings: dict[str, str]) -> tuple[float, str]:
        command, env = [sys.executable, "-c", _TIMED], os.environ | settings
        seconds, digest = subprocess.check_output(command, env=env, text=True).split()
        return float(seconds), digest

    turns = [(run_smoldyn(folder, 1e-3, 100)[0], *timed(narrowed)) for _ in range(2)]
    peer, ours, digest = (min(each) for each in zip(*turns, strict=True))
    is_same = digest == timed({})[1]
    yield Result(
        "brownian over Smoldyn, AVX2 alone",
        f"{peer / ours:.0f}× ({ours * 1e4:.0f} µs, Smoldyn {peer * 10:.1f} ms) on "
        f"{get_host_cpu_name()}, with {'the same' if is_same else 'OTHER'} counts",
        "≥ 100×",
        peer / ours >= 100 and is_same,
    )


def bias(folder: Path) -> Iterator[Result]:
    """A target is met only if the whole 95% interval lies within it."""
    truth = np.array(PAPER.signal())
    for dt, windows, target in ((1e-3, 600_000, 0.1), (0.01, 200_000, 0.5), (0.05, 200_000, 0.5)):
        counts = ms.simulate(PAPER, engine="brownian", windows=windows, dt=dt).values[0]
        errors, spreads = 100 * (counts.mean(axis=0) / truth - 1), 100 / np.sqrt(truth * windows)
        peer = 100 * (run_smoldyn(folder, dt, 200 if dt < 0.01 else 1000)[1] / truth - 1)
        found = ", ".join(f"{x:+.3f} ± {se:.3f}%" for x, se in zip(errors, spreads, strict=True))
        yield Result(
            f"brownian's bias at RX1, RX2, dt = {dt * 1e3:g} ms",
            f"{found} (Smoldyn {peer[0]:+.0f}%, {peer[1]:+.0f}%)",
            f"within {target}%",
            bool((abs(errors) + 1.96 * spreads < target).all()),
        )


def theory(folder: Path) -> Iterator[Result]:
    def exact_curves() -> None:
        for name in ("paper-mse", "paper-min-s"):
            sweep = ms.Sweep.from_file(name)
            xi, S = np.meshgrid(sweep.grid.xi, sweep.grid.S)
            for channel in map(sweep.channel_at, sweep.sample_points()):
                for unknown in sweep.grid.unknown:
                    for estimator in sweep.grid.estimator:
                        ms.exact_mse(channel, unknown, estimator=estimator, xi=xi, S=S)

    with warnings.catch_warnings(action="ignore", category=ms.MolsweepWarning):
        seconds = cpu_seconds(exact_curves)
    yield Result(
        "Exact curves of Figures 4 and 5", f"{seconds:.2f} s of CPU", "about 1 s", seconds < 1.5
    )
    huge = partial(ms.crlb, PAPER.replace(mu=1e10), "v", xi=1e6)
    yield Result("CRLB at 1e9 counts a window", f"{cpu_seconds(huge) * 1e3:.2f} ms of CPU")


PARTS = (speed, speed_on_avx2, bias, theory)
