"""Runs sweeps across four hosts whose workers cannot see the store, while the network fails.

Each run must end by itself, either with the undisturbed cube or with an error from which `resume`
reaches it. Dask keeps its default settings. It needs Linux, `unshare`, `nsenter` and `ip`.
"""

import argparse
import itertools
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import molsweep as ms
from network import Network, leave_the_real_network
from processes import MOLSWEEP, kill_family, wait_until
from soak_sweeps import SWEEPS, require_identical, stage_files

_WORKERS = ("worker1", "worker2")
_PATIENCE_SECONDS = 600
_BRIEF_SECONDS = 8  # well within the 30 s after which Dask gives a connection up
_CODE_OPTIONS = {
    "model": ["--model", "mine.py:model"],
    "simulator": ["--engine", "mine.py:simulate"],
}


def _cut(host: str, seconds: float | None = None) -> Callable[[Network], None]:
    def cut(network: Network) -> None:
        network.cut = {host}
        if seconds:
            time.sleep(seconds)
            network.heal()

    return cut


def _degrade(network: Network) -> None:
    network.delay, network.loss = 0.1, 0.05


FAULTS = {
    "worker-cut": _cut("worker1"),
    "client-cut": _cut("client"),
    "delay-and-loss": _degrade,
    "worker-cut-briefly": _cut("worker2", _BRIEF_SECONDS),
    "client-cut-briefly": _cut("client", _BRIEF_SECONDS),
    "scheduler-cut": _cut("scheduler"),
}
_MAY_END_THE_RUN = ("client-cut", "scheduler-cut")


class NetworkSoak(ExitStack):
    def __init__(self, folder: Path, seed: int) -> None:
        super().__init__()
        self._folder, self._home, self._random = folder, folder / "client", random.Random(seed)
        self._home.mkdir()
        hidden = {"client": None} | dict.fromkeys(("scheduler", *_WORKERS), self._home)
        self.network = self.enter_context(Network(hidden, seed))
        self._address = f"tcp://{self.network.hosts['scheduler'].address}:8786"
        self._dask: dict[str, subprocess.Popen[bytes]] = {}
        self._revive()

    def trial(self, number: int, name: str, fault: str) -> str:
        """Disturb a run that fills a store or grows one. Says how that run ended."""
        *earlier, last = stage_files(self._home, name)
        undisturbed, store = self._home / f"{name}.zarr", self._home / f"trial-{number}.zarr"
        if not undisturbed.exists():
            ms.run(last, undisturbed, workers=2, progress=False, dashboard=False)
        for file in earlier[: number % 2]:  # so that stored files travel to the workers too
            self._require_success(self._start("run", str(file), "--store", str(store)))
        client = self._start("run", str(last), "--store", str(store))
        self._await_results(client, store)
        before, started = self.network.packets.copy(), time.monotonic()
        FAULTS[fault](self.network)
        errors = self._ending(client)
        outcome = f"status {client.returncode} after {time.monotonic() - started:.0f} s"
        self.network.heal()
        if not (harmed := self.network.packets - before).keys() - {"carried"}:
            raise AssertionError(f"{fault} harmed no packet. The run said:\n{errors}")
        if "cannot see the store" not in errors:
            raise AssertionError(f"the workers saw the store:\n{errors}")
        self._revive()
        if client.returncode:
            if client.returncode != 1 or fault not in _MAY_END_THE_RUN:
                raise AssertionError(f"after {fault}, the run ended with:\n{errors}")
            self._require_success(self._start("resume", str(store), *_CODE_OPTIONS.get(name, ())))
            outcome += f", {errors.splitlines()[-1][:52]!r}, and resumed"
        require_identical(store, undisturbed)
        return f"{outcome}; packets {dict(harmed)}"

    def _await_results(self, client: subprocess.Popen[str], store: Path) -> None:
        """Until this run has stored a block, so that the fault falls in mid-run."""
        since = time.time()

        def has_stored() -> bool:
            time.sleep(0.05)
            with suppress(OSError):
                records = (each for each in store.glob("_ledger/blocks/**/*") if each.is_file())
                return any(record.stat().st_mtime > since for record in records)
            return False

        wait_until(lambda: has_stored() or client.poll() is not None, _PATIENCE_SECONDS)
        time.sleep(self._random.uniform(0, 0.1))

    def _start(self, *arguments: str) -> subprocess.Popen[str]:
        host = (*self.network.hosts["client"].prefix, f"--wd={self._home}")
        command = [*host, *MOLSWEEP, *arguments, "--scheduler", self._address]
        client = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.callback(kill_family, client)
        return client

    def _ending(self, client: subprocess.Popen[str]) -> str:
        try:
            errors = client.communicate(timeout=_PATIENCE_SECONDS)[1]
        except subprocess.TimeoutExpired:
            kill_family(client)
            raise AssertionError(f"the run never ended:\n{client.communicate()[1]}") from None
        if "Traceback" in errors:
            raise AssertionError(errors)
        return errors

    def _require_success(self, client: subprocess.Popen[str]) -> None:
        errors = self._ending(client)
        if client.returncode:
            raise AssertionError(errors)

    def _revive(self) -> None:
        """A worker that lost its scheduler exits. Start it again, as a batch system would."""
        for name in ("scheduler", *_WORKERS):
            if name in self._dask and self._dask[name].poll() is None:
                continue
            host = self.network.hosts[name]
            worker = ("worker", self._address, "--nthreads", "1", "--no-nanny")
            role = ("scheduler", "--port", "8786") if name == "scheduler" else worker
            place = ("--host", host.address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            with (self._folder / f"{name}.log").open("ab") as log:
                command = [*host.prefix, sys.executable, "-m", "dask", *role, *place]
                self._dask[name] = subprocess.Popen(command, stdout=log, stderr=log)
            self.callback(kill_family, self._dask[name])
        logs = [self._folder / f"{name}.log" for name in _WORKERS]
        wait_until(lambda: all(map(_has_joined, logs)))


def _has_joined(log: Path) -> bool:
    return "Registered to" in log.read_text().rpartition("Start worker at")[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--trials", type=int, help="by default, each fault with each sweep")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    leave_the_real_network()
    sweeps, faults = options.sweeps, options.faults
    # Each round has every fault once, and the next round pairs them with other sweeps.
    pairs = [
        (sweeps[(turn + i) % len(sweeps)], fault)
        for turn in range(len(sweeps))
        for i, fault in enumerate(faults)
    ]
    trials = list(itertools.islice(itertools.cycle(pairs), options.trials or len(pairs)))
    with tempfile.TemporaryDirectory() as folder, NetworkSoak(Path(folder), options.seed) as soak:
        for number, (name, fault) in enumerate(trials):
            print(f"{name}, {fault}: {soak.trial(number, name, fault)}", flush=True)
    print(f"Survived {len(trials)} faults; all stores identical.")


if __name__ == "__main__":
    main()
