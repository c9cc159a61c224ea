"""Kills clients, workers and schedulers at random while a store is created, filled and grown.

After each kill the same command runs again, with no clean-up. Every finished store must equal an
undisturbed run of the final sweep, bit for bit.
"""

import argparse
import itertools
import random
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import xarray as xr

import molsweep as ms
from processes import (
    MOLSWEEP,
    DaskProcesses,
    kill_family,
    wait_until,
    worker_processes,
    write_sweep,
)

_GRID = {"unknown": ["v", "k"], "xi": [0, 10], "S": [1, 4], "seeds": 300}
_WIDER = _GRID | {"xi": [5, 10, 0], "S": [1, 2, 4, 6], "estimator": ["rx2", "de", "joint", "rx1"]}
STAGES: list[dict[str, Any]] = [
    {"grid": _GRID},
    {"grid": _GRID | {"seeds": 420}, "channel": {"mu": [500, 1000]}},
    {"grid": _WIDER | {"seeds": 420}, "channel": {"mu": [1000, 500]}},
]
VICTIMS = ("client", "worker", "scheduler")


class Soak:
    def __init__(self, folder: Path, kills: int, seed: int) -> None:
        self.folder, self.random = folder, random.Random(seed)
        self.victims = list(itertools.islice(itertools.cycle(VICTIMS), kills))
        self.random.shuffle(self.victims)
        self.kills: Counter[str] = Counter()
        self.cluster = self._new_cluster()

    def run(self) -> int:
        """Gives the number of stores that were finished and found identical."""
        try:
            self._finish(STAGES[-1], self.folder / "undisturbed.zarr", kills=0)
            stores = 0
            while self.victims or not stores:
                store = self.folder / f"soaked-{stores}.zarr"
                for stage in STAGES:
                    self._finish(stage, store, kills=min(3, -(-len(self.victims) // len(STAGES))))
                cube = ms.open(store)
                xr.testing.assert_identical(cube, ms.open(self.folder / "undisturbed.zarr"))
                xr.testing.assert_equal(xr.open_zarr(store).reindex_like(cube), cube)
                if damage := ms.verify(store):
                    raise AssertionError(damage)
                stores += 1
            return stores
        finally:
            self.cluster.close()

    def _finish(self, stage: dict[str, Any], store: Path, kills: int) -> None:
        sweep = write_sweep(
            self.folder / "soak.toml", "first-passage", store={"block_seeds": 8}, **stage
        )
        command = [
            *MOLSWEEP,
            "run",
            str(sweep),
            "--store",
            str(store),
            "--scheduler-file",
            str(self.cluster.file),
        ]
        for attempt in itertools.count():
            owner = store / "_ledger" / "owner"
            client = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
            try:
                victim = self._strike(client, owner) if attempt < kills and self.victims else None
                errors = client.communicate(timeout=300)[1]
            finally:
                kill_family(client)
            if "Traceback" in errors or (client.returncode and victim in (None, "worker")):
                raise AssertionError(f"after killing {victim}, the run ended with:\n{errors}")
            if victim == "scheduler":
                self.cluster.close()
                self.cluster = self._new_cluster()
            if client.returncode == 0:
                return

    def _strike(self, client: subprocess.Popen[str], owner: Path) -> str | None:
        """Half the kills fall just after the store is claimed, while it is created or grown."""

        def has_claimed() -> bool:
            with suppress(OSError):
                return f'"pid": {client.pid},' in owner.read_text()
            return False

        wait_until(lambda: has_claimed() or client.poll() is not None)
        time.sleep(self.random.uniform(0, self.random.choice([0.3, 1.5])))
        workers = [each for nanny in self.cluster.workers for each in worker_processes(nanny.pid)]
        victim = self.victims[-1]
        if client.poll() is not None or (victim == "worker" and not workers):
            return None
        with suppress(psutil.NoSuchProcess):
            if victim == "worker":
                self.random.choice(workers).kill()
            else:
                (client if victim == "client" else self.cluster.scheduler).kill()
        self.kills[self.victims.pop()] += 1
        return victim

    def _new_cluster(self) -> DaskProcesses:
        cluster = DaskProcesses(self.folder)
        cluster.add_worker("--nworkers", "2")
        return cluster


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), options.kills, options.seed)
        stores = soak.run()
    print(
        f"Survived {soak.kills.total()} kills {dict(soak.kills)}; {stores} stores, all identical."
    )


if __name__ == "__main__":
    main()
