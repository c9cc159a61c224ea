"""A program that turns a .mat file on standard input into an .npz on standard output."""

import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.io import loadmat

_MEMORY = 2 << 30  # a damaged file may declare any size


def arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The numeric variables, and the fields of structs as if they were variables."""
    for key, value in variables.items():
        if not isinstance(value, np.ndarray) or key.startswith("__"):
            continue
        if value.dtype.kind in "iuf":
            yield key, value
        elif value.dtype.names and value.size == 1:
            for field, array in arrays({x: value[x].item() for x in value.dtype.names}):
                yield f"{key}.{field}", array


def limit_memory() -> None:
    with suppress(ImportError, OSError, ValueError):  # not every system can
        import resource

        import psutil

        most = psutil.Process().memory_info().vms + _MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


def main() -> None:
    limit_memory()
    found = dict(arrays(loadmat(io.BytesIO(sys.stdin.buffer.read()))))
    short = {key.rpartition(".")[2]: array for key, array in found.items()}
    packed = io.BytesIO()
    np.savez(packed, **(short if len(short) == len(found) else found))
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    main()
