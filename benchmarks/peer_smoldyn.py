"""The paper's channel in Smoldyn, on a line or in 3D, with a surface for each receiver."""

import subprocess
import sys
from pathlib import Path

import numpy as np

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
