"""The paper's channel in Smoldyn, on a line or in 3D, with a surface for each receiver."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import molsweep as ms
from measure import Result, cpu_seconds
from processes import PAPER_CHANNEL

WARMUP = 10

# A molecule that meets a surface sticks as that receiver's species. Each window's are counted and
# then removed, so that they do not slow Smoldyn down.
_MODEL = """
dim {dimensions}
random_seed 1
{boundaries}
species A R1 R2
difc A {D}
drift A {v}{across}
time_start 0
time_stop {stop}
time_step {dt}
reaction decay A -> 0 {k}
start_surface rx1
rate_internal A fsoln front 1 R1
panel {panel1}
end_surface
start_surface rx2
rate_internal A fsoln front 1 R2
panel {panel2}
end_surface
output_files counts.txt
cmd E pointsource A {each_step} 0{across}
cmd N {window} molcount counts.txt
cmd N {window} killmol R1(all)
cmd N {window} killmol R2(all)
end_file
"""
_RUN = """
import sys, time, smoldyn
simulation = smoldyn.Simulation.fromFile("model.txt", "qtw")
started = time.process_time()
simulation.runSim()
print(time.process_time() - started, file=sys.stderr)
"""


def _geometry(radius: float | None) -> dict[str, object]:
    """The flow runs along the first axis. With surfaces, the boundaries stop no molecule."""
    d1, d2 = PAPER_CHANNEL["d1"], PAPER_CHANNEL["d2"]
    if radius is None:
        return {
            "dimensions": 1,
            "boundaries": f"boundaries 0 -{d1 + 1} {d2 + 1}",
            "across": "",
            "panel1": f"rect +0 -{d1}",
            "panel2": f"rect -0 {d2}",
        }
    reach = max(d1, d2) + 2 * radius + 1
    return {
        "dimensions": 3,
        "boundaries": "\n".join(f"boundaries {axis} -{reach} {reach}" for axis in range(3)),
        "across": " 0 0",
        "panel1": f"sph -{d1 + radius} 0 0 {radius} 10 10",
        "panel2": f"sph {d2 + radius} 0 0 {radius} 10 10",
    }


def run_smoldyn(
    folder: Path, dt: float, seconds: float, radius: float | None = None
) -> tuple[float, list[float]]:
    """The CPU time of the simulation alone, and the receivers' mean counts in steady windows."""
    channel = PAPER_CHANNEL
    model = _MODEL.format(
        **channel,
        **_geometry(radius),
        stop=seconds,
        dt=dt,
        each_step=round(channel["mu"] * dt),
        window=round(channel["delta"] / dt),
    )
    (folder / "model.txt").write_text(model)
    command = [sys.executable, "-c", _RUN]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    rows = np.loadtxt(folder / "counts.txt")
    return float(result.stderr.split()[-1]), rows[rows[:, 0] > WARMUP, 2:].mean(axis=0).tolist()


def race_smoldyn(
    folder: Path, targets: dict[str, int], radius: float | None = None
) -> Iterator[Result]:
    """Each particle engine's speed over Smoldyn's. All simulate 100 s from an empty channel."""
    channel, where = ms.Channel(**PAPER_CHANNEL, radius=radius), " in 3D" if radius else ""
    peer = min(run_smoldyn(folder, 1e-3, 100, radius)[0] for _ in range(2)) / 100
    yield Result(f"Smoldyn{where}, dt = 1 ms", f"{peer * 1e3:.1f} ms of CPU a simulated second")
    for engine, seeds in (("brownian", 20), ("first-passage", 2000)):
        run = partial(ms.simulate, channel, engine=engine, windows=200, seeds=seeds, warmup=0)
        ours, target = cpu_seconds(run) / (100 * seeds), targets[engine]
        found = f"{peer / ours:,.0f}× ({ours * 1e6:,.1f} µs)"
        yield Result(
            f"{engine}{where} over Smoldyn", found, f"≥ {target:,}×", peer / ours >= target
        )
