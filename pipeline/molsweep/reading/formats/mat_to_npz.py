"""A program that turns a .mat file on standard input into an .npz on standard output."""

import io
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_MEMORY = 2 << 30  # a damaged file may declare any size
_NUMERIC = re.compile(r"double|single|logical|u?int\d+")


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


def hdf5_arrays(file: io.BytesIO) -> dict[str, Any]:
    """Version 7.3 is HDF5, with a group for each struct and every array's axes reversed."""
    import h5py

    found = {}

    def visit(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or path.startswith("#"):
            return
        kind = item.attrs.get("MATLAB_class", b"double")
        is_numeric = _NUMERIC.fullmatch(kind.decode() if isinstance(kind, bytes) else kind)
        is_here = not (item.external or item.is_virtual or "MATLAB_empty" in item.attrs)
        is_sparse = "MATLAB_sparse" in item.parent.attrs
        if is_numeric and is_here and not is_sparse and item.dtype.kind in "iuf":
            found[path.replace("/", ".")] = compact(np.asarray(item).T)

    with h5py.File(file, "r") as root:
        root.visititems(visit)
    return found


def compact(array: Any) -> Any:
    """MATLAB keeps counts as doubles, eight times the size that most need."""
    with np.errstate(invalid="ignore"):
        smaller = (array.astype(kind) for kind in (np.uint8, np.uint16))
        return next((each for each in smaller if np.array_equal(each, array)), array)


def limit_memory() -> None:
    with suppress(ImportError, OSError, ValueError):  # not every system can
        import resource

        import psutil

        most = psutil.Process().memory_info().vms + _MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


def main() -> None:
    limit_memory()
    file = io.BytesIO(sys.stdin.buffer.read())
    if "--hdf5" in sys.argv:
        found = hdf5_arrays(file)
    else:
        from scipy.io import loadmat

        found = dict(arrays(loadmat(file)))
    short = {key.rpartition(".")[2]: array for key, array in found.items()}
    packed = io.BytesIO()
    np.savez(packed, **(short if len(short) == len(found) else found))
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    main()
