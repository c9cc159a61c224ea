"""Chooses a Dask cluster, connects when there is work, and closes only what it opened."""

import json
import logging
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from molsweep.cluster.progress import Reporter
from molsweep.support.errors import InputError, RunError
from molsweep.support.quantities import to_whole

_CONNECT_SECONDS = 5
_NOISY_LOGGERS = ("distributed", "tornado", "asyncio", "bokeh")


class Cluster(ExitStack):
    """Where tasks run: a given client or scheduler, Dask's configured one, or local workers."""

    def __init__(
        self,
        *,
        client: Any = None,
        workers: int | None = None,
        scheduler: str | None = None,
        scheduler_file: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> None:
        super().__init__()
        options = {"client": client, "workers": workers, "scheduler": scheduler}
        given = [
            name
            for name, value in (options | {"scheduler-file": scheduler_file}).items()
            if value is not None
        ]
        if len(given) > 1:
            raise InputError(f"Both {' and '.join(given)} say where to run. Give only one.")
        if client is not None and (not hasattr(client, "nthreads") or client.asynchronous):
            raise InputError("client must be a blocking distributed.Client. Pass Client(cluster).")
        self._client, self._scheduler, self._scheduler_file = client, scheduler, scheduler_file
        self._workers = None if workers is None else to_whole("workers", workers, 1, 4096)
        self._is_new = True
        self.reporter = Reporter(progress)

    def client(self) -> Any:
        if self._client is None:
            self._client = self._connect()
        if self._is_new:
            self._is_new = False
            with suppress(Exception):  # a scheduler need not have a dashboard
                self.reporter.say(f"Dask dashboard: {self._client.dashboard_link}")
        return self._client

    def _connect(self) -> Any:
        import dask
        import distributed
        from dask.system import CPU_COUNT

        address, file = self._scheduler, self._scheduler_file
        if not (address or file or self._workers):
            with suppress(ValueError):
                return distributed.Client.current()
            address = dask.config.get("scheduler-address", None)
            file = None if address else dask.config.get("scheduler-file", None)
        self.enter_context(_quiet_dask())
        target: Any = _address_in(Path(file)) if file else address
        if target is None:
            from molsweep.cluster.local import local_cluster

            target = self.enter_context(local_cluster(self._workers or CPU_COUNT))
        try:
            timeout = _CONNECT_SECONDS if isinstance(target, str) else 60
            client = distributed.Client(target, timeout=timeout, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{target} is not a scheduler's address: {error}. Write it as tcp://HOST:PORT."
            ) from None
        except Exception:
            raise RunError(
                f"No Dask scheduler answered at {target} within {_CONNECT_SECONDS} s. Check the "
                "address and that `dask scheduler` is running, or use --workers for local ones."
            ) from None
        self.callback(_disconnect, client)
        return client


def _disconnect(client: Any) -> None:
    with suppress(OSError):
        client.close(timeout=3)


def _address_in(file: Path) -> str:
    """Dask itself would wait for the file without end."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return str(json.loads(file.read_bytes())["address"])
        time.sleep(0.1)
    raise RunError(
        f"The scheduler file {file} did not name an address within {_CONNECT_SECONDS} s. "
        f"Check the path, and start `dask scheduler --scheduler-file {file}` first."
    )


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """What matters in Dask's logs reaches the user as molsweep's own messages."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(_NOISY_LOGGERS)]
    levels = {name: logging.getLogger(name).level for name in (*_NOISY_LOGGERS, *names)}
    for name in levels:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"distributed\.")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
