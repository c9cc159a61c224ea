"""Whatever a file holds, reading it gives its counts or one clear error."""

import multiprocessing
import resource
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import DATA
from molsweep.measured.record.stamps import check_delta
from reading.shapes import random_table

SCRAPS = [b"", b"\n", b",", b"\t", b";", b'"', b"#", b" ", b"-", b"\0", b"\xff", b"9" * 400]
SCRAPS += [b"1e999", b"1e-999", b"nan", b"rx1", b"time", b"receiver", b"0", "²".encode(), b"1:2"]


def read(files, delta, **options):
    names = [f"file{n}" for n in range(len(files))]
    for name, data in zip(names, files, strict=True):
        Path(name).write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MolsweepWarning)
        data = ms.read_counts(names, delta=delta, **options)
        check_delta(data, delta, needs_every_window=False)
    return data


def outcome(table, options):
    try:
        data = read(table.files, table.delta, **options)
    except ms.InputError:
        return "refused"
    assert [run.tolist() for run in data.realizations] == [run.tolist() for run in table.runs]
    assert data.lengths == pytest.approx(table.delta, rel=1e-6) and data.lengths.size
    return "read"


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 1500), marks=pytest.mark.slow)], ids=str
)
def test_a_table_in_any_shape_gives_its_counts_or_is_refused(seeds):
    told = Counter()
    for seed in seeds:
        print("seed", seed)
        table = random_table(seed)
        outcome(table, {})
        told[outcome(table, table.options)] += 1
    assert told["read"] > 0.9 * len(seeds)  # refusing everything would not do


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 5)):
        at, other = sorted(random.integers(len(data) + 1, size=2))
        match random.integers(5):
            case 0:
                data[at : at + 1] = random.bytes(1)
            case 1:
                data[at : at + random.integers(6)] = SCRAPS[random.integers(len(SCRAPS))]
            case 2:
                del data[at:other]
            case 3:
                data[at:at] = data[at:other]
            case 4:
                del data[other:]
    return bytes(data)


def fuzz(seeds):
    memory = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (memory + (1 << 30),) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (10 + len(seeds) // 20,) * 2)
    warnings.simplefilter("error", RuntimeWarning)
    samples = [path.read_bytes()[:3000] for path in sorted((DATA / "awkward").iterdir())]
    for seed in seeds:
        random, table = np.random.default_rng(seed), random_table(seed)
        files = table.files if seed % 2 else [samples[random.integers(len(samples))]]
        options = [{}, table.options, {"rx1": 2, "rx2": 3}][seed % 3]
        Path("seed").write_text(str(seed))
        with suppress(ms.InputError):
            read([damaged(files[0], random), *files[1:]], table.delta, **options)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="the cap on memory needs Linux")
@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 900), marks=pytest.mark.slow)], ids=str
)
def test_damaged_files_end_in_no_traceback_within_a_cap_on_memory_and_time(seeds):
    process = multiprocessing.get_context("fork").Process(target=fuzz, args=(seeds,))
    process.start()
    process.join()
    assert process.exitcode == 0, f"at seed {Path('seed').read_text()}"
