"""Kills clients, workers and schedulers at random while a store is created, filled and grown.

After each kill the same command runs again, with no clean-up. Every finished store must equal an
undisturbed run of the final sweep, bit for bit. The clusters are in turn adaptive, from no workers,
and fixed. Two workers in a row are killed on a local cluster of one, which must then replace it.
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
    AdaptiveProcesses,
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
VICTIMS = ("client", "worker", "scheduler", "two workers")


class Soak:
    def __init__(self, folder: Path, kills: int, seed: int) -> None:
        self.folder, self.random = folder, random.Random(seed)
        self.victims = list(itertools.islice(itertools.cycle(VICTIMS), kills))
        self.random.shuffle(self.victims)
        self.kills: Counter[str] = Counter()
        self._kinds = itertools.cycle([AdaptiveProcesses, DaskProcesses])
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
        for attempt in itertools.count():
            victim = self.victims[-1] if attempt < kills and self.victims else None
            is_local = victim == "two workers"
            where = ("--workers", "1") if is_local else ("--scheduler-file", str(self.cluster.file))
            command = [*MOLSWEEP, "run", str(sweep), "--store", str(store), *where]
            client = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
            try:
                victim = victim and self._strike(client, store / "_ledger" / "owner")
                errors = client.communicate(timeout=300)[1]
            finally:
                kill_family(client)
            if "Traceback" in errors or (
                client.returncode and victim not in ("client", "scheduler")
            ):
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
        victim = self.victims[-1]
        if victim in ("client", "scheduler"):
            if is_hit := client.poll() is None:
                (client if victim == "client" else self.cluster.scheduler).kill()
        else:
            is_hit = self._kill_workers(client, 2 if victim == "two workers" else 1)
        if not is_hit:
            return None
        self.kills[self.victims.pop()] += 1
        return victim

    def _kill_workers(self, client: subprocess.Popen[str], count: int) -> bool:
        """Kill a worker that is at work and, if asked for two, its replacement as it starts."""
        killed: list[psutil.Process] = []

        def kill_next() -> bool:
            found = worker_processes(client.pid) if count > 1 else self.cluster.worker_processes()
            for worker in self.random.sample(found, len(found)):
                with suppress(psutil.Error):
                    if worker not in killed and len(killed) < count and (killed or _joined(worker)):
                        time.sleep(0 if killed else 0.5)  # for its nanny to hear that it has
                        worker.kill()
                        killed.append(worker)
            return len(killed) == count or client.poll() is not None

        wait_until(kill_next, 300)
        return len(killed) == count

    def _new_cluster(self) -> DaskProcesses:
        cluster = next(self._kinds)(self.folder)
        if not isinstance(cluster, AdaptiveProcesses):
            cluster.add_worker("--nworkers", "2")
        return cluster


def _joined(worker: psutil.Process) -> bool:
    return any(each.status == psutil.CONN_ESTABLISHED for each in worker.net_connections())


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
