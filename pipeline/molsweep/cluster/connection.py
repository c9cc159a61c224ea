"""Chooses a Dask cluster, connects when there is work, and closes only what it opened."""

import json
import logging
import os
import ssl
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from molsweep.cluster.progress import Reporter
from molsweep.support.errors import InputError, RunError, as_path
from molsweep.support.quantities import to_whole

if TYPE_CHECKING:
    from molsweep.cluster.local import LocalWorkers

_CONNECT_SECONDS = 5
_TLS_REMEDY = (
    "Name the right files as distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's "
    "configuration, or pass ms.run a Client made with security=."
)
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
        dashboard: bool = True,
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
        if client is not None and client.status in ("closing", "closed"):
            raise InputError("The client is closed. Make a new one with Client(cluster).")
        self._client, self._scheduler, self._scheduler_file = client, scheduler, scheduler_file
        self._workers = None if workers is None else to_whole("workers", workers, 1, 4096)
        self._local: LocalWorkers | None = None
        self._has_dashboard, self.address = dashboard, ""
        self.reporter = Reporter(progress)

    def client(self) -> Any:
        if self._client is None:
            self._client = self._connect()
        if not self.address:
            self.address = getattr(self._client.scheduler, "address", "the scheduler")
            with suppress(Exception):  # a scheduler need not have a dashboard
                if self._has_dashboard:
                    self.reporter.say(f"Dask dashboard: {self._client.dashboard_link}")
        return self._client

    @property
    def is_optional(self) -> bool:
        """Whether nothing says where to run, so that a moment's work needs no cluster at all."""
        given = self._client, self._workers, self._scheduler, self._scheduler_file
        return all(each is None for each in given) and not (_current() or any(_configured()))

    @property
    def horizon(self) -> float:
        """The seconds in which an adaptive cluster aims to end its queue; 0 for local workers."""
        import dask
        from dask.utils import parse_timedelta

        adaptive = getattr(self.client().cluster, "_adaptive", None)
        default = dask.config.get("distributed.adaptive.target-duration")
        return 0 if self._local else parse_timedelta(getattr(adaptive, "target_duration", default))

    def tend(self, *, has_workers: bool) -> None:
        if self._local:
            self._local.revive(has_workers=has_workers)

    def _connect(self) -> Any:
        import distributed

        address, file = self._scheduler, self._scheduler_file
        if not (address or file or self._workers):
            if current := _current():
                return current
            address, file = _configured()
        self.enter_context(_quiet_dask())
        target: Any = address or (file and _address_in(Path(as_path("scheduler-file", file))))
        if not target:
            from molsweep.cluster.local import local_workers

            self._local = self.enter_context(local_workers(self._workers, self._has_dashboard))
            target = self._local.cluster
        try:
            timeout = 60 if self._local else _CONNECT_SECONDS
            client = distributed.Client(target, timeout=timeout, set_as_default=False)
        except Exception as error:
            raise _explained(error, str(target)) from None
        self.callback(_disconnect, client)
        return client


def _current() -> Any:
    if "distributed" in sys.modules:  # otherwise there is no client, and the import is slow
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


def _configured() -> tuple[str | None, str | None]:
    import dask.config

    return dask.config.get("scheduler-address", None), dask.config.get("scheduler-file", None)


def _explained(error: Exception, address: str) -> Exception:
    """Why a connection failed, and what to do."""
    import dask.config
    from distributed.comm.core import FatalCommClosedError

    cause = error.__cause__ or error
    is_tls = address.startswith(("tls://", "wss://"))
    if is_tls and not dask.config.get("distributed.comm.tls.ca-file"):
        return InputError(f"{address} needs TLS certificates, and Dask has none. {_TLS_REMEDY}")
    if isinstance(cause, FileNotFoundError | PermissionError | ssl.SSLError | FatalCommClosedError):
        return InputError(f"The TLS connection to {address} failed: {cause}. {_TLS_REMEDY}")
    if not is_tls and dask.config.get("distributed.comm.require-encryption"):
        return InputError(
            f"Dask's configuration requires encryption, which {address} lacks. Give the "
            "scheduler's tls:// address."
        )
    if isinstance(error, ValueError | TypeError):
        return InputError(
            f"{address} is not a scheduler's address: {error}. Write it as tcp://HOST:PORT, or "
            "tls://HOST:PORT."
        )
    other = "it accepts this client's certificate" if is_tls else "it does not need tls://"
    return RunError(
        f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} s. Check the address, "
        f"that `dask scheduler` is running and that {other}, or use --workers for local ones."
    )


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
    names = [name for name in names if logging.getLogger(name).level]  # the rest inherit theirs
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
