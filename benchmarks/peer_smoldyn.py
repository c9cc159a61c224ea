"""The paper's channel in Smoldyn, with a surface for each receiver."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from processes import PAPER_CHANNEL

WARMUP = 10

# A molecule that meets a surface sticks as that receiver's species. Each window's are counted and
# then removed, so that they do not slow Smoldyn down.
_MODEL = """
dim 1
random_seed 1
boundaries 0 -{wall1} {wall2}
species A R1 R2
difc A {D}
drift A {v}
time_start 0
time_stop {stop}
time_step {dt}
reaction decay A -> 0 {k}
start_surface rx1
rate_internal A fsoln front 1 R1
panel rect +0 -{d1}
end_surface
start_surface rx2
rate_internal A fsoln front 1 R2
panel rect -0 {d2}
end_surface
output_files counts.txt
cmd E pointsource A {each_step} 0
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


def run_smoldyn(folder: Path, dt: float, seconds: float) -> tuple[float, list[float]]:
    """The CPU time of the simulation alone, and the receivers' mean counts in steady windows."""
    channel = PAPER_CHANNEL
    model = _MODEL.format(
        **channel,
        wall1=channel["d1"] + 1,
        wall2=channel["d2"] + 1,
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
