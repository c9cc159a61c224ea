"""Prints every speed, memory and bias figure beside its target, from one run."""

import argparse
import os
import platform
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_features, get_host_cpu_name  # type: ignore[import-untyped]
from numba import config

from bench_pipeline import FIGURE_4, fresh_run

PARTS = {
    part.__name__: part
    for file in sorted(Path(__file__).parent.glob("bench_*.py"))
    for part in import_module(file.stem).PARTS
}


def _processor() -> str:
    """With the vector instructions that the kernels use, on which `brownian` depends."""
    name = config.CPU_NAME or get_host_cpu_name()
    features = (config.CPU_FEATURES or get_host_cpu_features().flatten()).split(",")
    vectors = [each for each in ("avx2", "avx512f", "neon", "sve") if f"+{each}" in features]
    return f"{platform.machine()} {name} ({', '.join(vectors) or 'no wide vectors'})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    software = ", ".join(f"{name} {version(name)}" for name in ("molsweep", "smoldyn", "xyzpy"))
    machine = f"{os.cpu_count()} cores of {_processor()}"
    print(f"{machine}, Python {platform.python_version()}, {software}")
    with tempfile.TemporaryDirectory() as folder:
        for engine in ("poisson", "first-passage", "brownian"):  # fills the kernels' cache
            grid = FIGURE_4 | {"estimator": ["de", "joint"], "S": 1, "seeds": 2}
            fresh_run(Path(folder), engine, 1, grid=grid)
        for name in names:
            for what, found, target, is_met in PARTS[name](Path(folder)):
                verdict = "" if is_met is None else "met   " if is_met else "MISSED"
                print(f"{what:52}{verdict:8}{target:24}{found}", flush=True)


if __name__ == "__main__":
    main()
