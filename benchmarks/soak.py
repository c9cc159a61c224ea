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
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from processes import (
    MOLSWEEP,
    AdaptiveProcesses,
    DaskProcesses,
    kill_family,
    wait_until,
    worker_processes,
)
from soak_sweeps import SWEEPS, require_identical, stage_files

VICTIMS = ("client", "worker", "scheduler", "two workers")


class Soak:
    def __init__(self, folder: Path, kills: int, seed: int) -> None:
        self.folder, self.random = folder, random.Random(seed)
        self.victims = list(itertools.islice(itertools.cycle(VICTIMS), kills))
        self.random.shuffle(self.victims)
        self.kills: Counter[str] = Counter()
        self._kinds = itertools.cycle([AdaptiveProcesses, DaskProcesses])
        self.cluster = self._new_cluster()

    def run(self, sweeps: Sequence[str]) -> Counter[str]:
        """Gives the number of each sweep's stores that were finished and found identical."""
        stores: Counter[str] = Counter()
        try:
            for name in itertools.cycle(sweeps):
                if not self.victims and stores.total() >= len(sweeps):
                    break
                stages = list(stage_files(self.folder, name))
                if not (undisturbed := self.folder / f"{name}.zarr").exists():
                    self._finish(stages[-1], undisturbed, kills=0)
                store = self.folder / f"soaked-{stores.total()}.zarr"
                runs_left = len(stages) * max(len(sweeps) - stores.total(), 1)
                kills = min(3, -(-len(self.victims) // runs_left))
                for stage in stages:
                    self._finish(stage, store, kills)
                require_identical(store, undisturbed)
                stores[name] += 1
        finally:
            self.cluster.close()
        return stores

    def _finish(self, sweep: Path, store: Path, kills: int) -> None:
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
    parser.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), options.kills, options.seed)
        stores = soak.run(options.sweeps)
    print(f"Survived {soak.kills.total()} kills {dict(soak.kills)}.")
    print(f"All {stores.total()} stores {dict(stores)} are identical to undisturbed ones.")


if __name__ == "__main__":
    main()
