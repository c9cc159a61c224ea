"""Compiles the seeds' kernels on a second core, while this process compiles the theory's."""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress

from molsweep.cube.blocks import point_of
from molsweep.cube.schema import layout_of
from molsweep.definition import cost
from molsweep.definition.sweep import Sweep
from molsweep.worker.point import work_at
from molsweep_store.blocks import BlockIO
from molsweep_store.geometry import Block


class Rehearsal(ExitStack):
    """A process that works through two seeds and leaves only its kernels, in their cache."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__()
        self._sweep = sweep

    def begin(self) -> None:
        from dask.system import CPU_COUNT

        if CPU_COUNT < 2 or not self._sweep.grid.seeds:
            return
        with suppress(OSError), tempfile.TemporaryFile() as script:  # the run can do without it
            pickle.dump(self._sweep, script)
            script.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=script,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
            self.enter_context(process)
            self.callback(process.kill)


def _rehearse(sweep: Sweep) -> None:
    layout = layout_of(sweep, 2, {}, {}).grown_from(None)
    block = Block((0,) * len(layout.outer), 0)
    work = work_at(sweep, layout, point_of(layout, block), {})
    if cost.seconds_per_seed(sweep, work.experiment) > cost.BRIEF_SECONDS:
        return  # it would take a core from the workers for longer than it saves
    arrays = BlockIO(layout.geometry, block, lambda key: None).salvage()
    work.simulate(arrays, layout.geometry.span(block))
    work.estimate(arrays)
    work.sums(arrays)


if __name__ == "__main__":
    gc.disable()
    _rehearse(pickle.load(sys.stdin.buffer))
