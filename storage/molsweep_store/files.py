"""Whole-file reads and atomic, durable writes, and those on a local disk."""

import errno
import io
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from molsweep_store.errors import FULL_DISK, StoreAccessError

LEDGER = "_ledger"
SCRATCH = f"{LEDGER}/scratch"
_FILES_AT_ONCE = 16
_PAUSES = (0.002, 0.01, 0.05, 0.2, 0.5, 1.0)  # in seconds, while another process holds a file
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory")

Result = TypeVar("Result")


class Files(ABC):
    """Bytes under keys such as "a/b". Instances can be sent to other processes."""

    name: str

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def put(self, contents: Mapping[str, bytes]) -> None:
        """Replace each file whole. On return all of them would survive a power cut."""

    @abstractmethod
    def children(self, prefix: str = "") -> list[str]:
        """The names directly below a key."""

    @abstractmethod
    def keys(self, prefix: str) -> list[str]:
        """The keys of all files below a key."""

    @abstractmethod
    def remove(self, prefix: str) -> None:
        """Remove a file or a tree, if it is there."""

    @abstractmethod
    def copy(self, targets: Mapping[str, str]) -> None:
        """Copy each key to its target, durably."""

    def prepare(self) -> None:  # noqa: B027
        """Make the place ready for its owner's writes."""


def is_clutter(name: str) -> bool:
    """Whether it is a file that a file manager leaves in any folder that it shows."""
    return name in _CLUTTER or name.startswith("._")


class LocalFiles(Files):
    def __init__(self, root: Path) -> None:
        self.name = str(root)
        self.root = Path(os.path.expanduser(root)).absolute()  # noqa: PTH111
        self._rooted: set[Path] = set()  # folders whose own names are known to be on the disk

    def get(self, key: str) -> bytes | None:
        with (
            self.access("read"),
            suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError),
        ):
            return _patiently((self.root / key).read_bytes)
        return None

    def put(self, contents: Mapping[str, bytes]) -> None:
        with self.access("write"):
            items = list(contents.items())
            for first in range(0, len(items), _FILES_AT_ONCE):
                self._put_together(items[first : first + _FILES_AT_ONCE])
            self._sync_folders(contents)

    def children(self, prefix: str = "") -> list[str]:
        with self.access("read"), suppress(FileNotFoundError):
            if (self.root / prefix).is_file():
                return [Path(self.name).name]
            return [path.name for path in (self.root / prefix).iterdir()]
        return []

    def keys(self, prefix: str) -> list[str]:
        paths = (self.root / prefix).rglob("*")
        return [path.relative_to(self.root).as_posix() for path in paths if path.is_file()]

    def remove(self, prefix: str) -> None:
        path = self.root / prefix
        with self.access("write"), suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                _patiently(path.unlink)
            self._sync_folders([prefix])

    def copy(self, targets: Mapping[str, str]) -> None:
        for source, target in targets.items():
            try:  # files are replaced and never changed, so a link is as good as a copy
                os.link((self.root / source).resolve(), self._cleared(target))
            except OSError:
                self.put({target: self.get(source) or b""})
        with self.access("write"):
            self._sync_folders(targets.values())

    def prepare(self) -> None:
        with self.access("write"):
            (self.root / SCRATCH).mkdir(parents=True, exist_ok=True)
            _sync(self.root.parent)
            self._own_the_ledger()

    def _own_the_ledger(self) -> None:
        """In a store of links, as `cp -rs` makes, the books must not follow the original's."""
        ledger = self.root / LEDGER
        for name in ("lock", "owner"):
            if (ledger / name).is_symlink():
                (ledger / name).unlink()
        if (ledger / "checkpoint").is_symlink():
            links = [
                path for path in (*self.root.iterdir(), *ledger.rglob("*")) if path.is_symlink()
            ]
            for path in sorted(links, key=lambda path: path.name == "checkpoint"):
                if data := self.get(key := path.relative_to(self.root).as_posix()):
                    self.put({key: data})

    @contextmanager
    def access(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause, remedy = self._diagnosis(error, verb)
            raise StoreAccessError(
                f"Cannot {verb} {self.name}: {cause}. {remedy}, then run the same command again. "
                "Finished work is kept."
            ) from None

    def _diagnosis(self, error: OSError, verb: str) -> tuple[object, str]:
        cause = error.strerror or error
        if error.errno in FULL_DISK:
            return cause, "Free some space"
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            return cause, f"Give this user {verb} access there"
        for path in (self.root, *self.root.parents):
            with suppress(OSError):
                if path.is_symlink() and not path.exists():
                    dangling = f"{path} is a link to {path.readlink()}, which does not exist"
                    return dangling, "Make that folder, or remove the link"
                if path.is_file():
                    return f"{path} is a file, not a folder", "Choose another path"
        return cause, "Check the path, and that its disk is in order"

    def _put_together(self, contents: list[tuple[str, bytes]]) -> None:
        """All are written before any is flushed, so that one commit of the journal serves them."""
        # Only `prepare` makes the scratch folder, so a store that is gone is not recreated.
        stem = f"{self.root}/{SCRATCH}/{uuid.uuid4().hex}"
        drafts = [f"{stem}.{number}" for number in range(len(contents))]
        try:
            with ExitStack() as stack:
                files = [stack.enter_context(io.FileIO(draft, "x")) for draft in drafts]
                for file, (_, data) in zip(files, contents, strict=True):
                    _write_whole(file, data)
                for file in files:
                    os.fsync(file.fileno())
            for draft, (key, _) in zip(drafts, contents, strict=True):
                self._rename(draft, key)
        except OSError:
            for draft in drafts:
                Path(draft).unlink(missing_ok=True)
            raise

    def _rename(self, draft: str, key: str) -> None:
        """The way is nearly always clear, and on a shared disk each look at it is a round trip."""
        try:
            os.replace(draft, f"{self.root}/{key}")  # noqa: PTH105
        except OSError:
            _patiently(os.replace, draft, self._cleared(key))

    def _cleared(self, key: str) -> Path:
        path = self.root / key
        if path.is_dir():
            shutil.rmtree(path)
        if not path.parent.is_dir():
            self._rooted = set()
            path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _sync_folders(self, keys: Iterable[str]) -> None:
        homes = {Path(home) for home in {key.rpartition("/")[0] for key in keys}}
        for folder in homes.union(*(home.parents for home in homes - self._rooted)):
            _sync(self.root / folder)
        self._rooted |= homes


def _patiently(action: Callable[..., Result], *arguments: Any) -> Result:
    """Windows denies access to a file for as long as a reader has it open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def _write_whole(file: io.FileIO, data: bytes) -> None:
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]


def _sync(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
