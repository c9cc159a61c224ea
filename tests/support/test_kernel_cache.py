"""Whatever is wrong with the cache, a kernel gives the right answer."""

import errno
import shutil
from pathlib import Path

import pytest
from numba.core.codegen import CPUCodegen

from molsweep.cluster.progress import Reporter
from molsweep.support import kernel_cache
from molsweep.support.kernels import kernel, on_compiling


def triple(x):
    return 3 * x


def compilations(value=2):
    """In what is, to the cache, a new process."""
    seen = []
    with on_compiling(lambda: seen.append(1)):
        assert kernel(triple)(value) == 3 * value
    return len(seen)


@pytest.fixture(autouse=True)
def cached(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path)
    assert compilations() == 1
    (file,) = tmp_path.rglob("*.nbc")
    return file


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: data[:-50],
        lambda data: data.replace(b"ELF", b"ELG") if b"ELF" in data else data[::-1],
    ],
    ids=["emptied", "truncated", "machine code altered"],
)
def test_a_damaged_file_is_compiled_again_once(cached, harm):
    assert compilations() == 0
    cached.write_bytes(harm(cached.read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


def test_a_cache_that_cannot_be_written_is_done_without(cached, monkeypatch):
    shutil.rmtree(cached.parent)
    cached.parent.touch()
    assert compilations() == 1
    cached.parent.unlink()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [compilations(), compilations()] == [1, 1]


def test_code_for_another_processor_is_never_loaded(cached, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(CPUCodegen, "magic_tuple", lambda self: ("another", "processor", ""))
        assert [compilations(), compilations()] == [1, 0]
    assert compilations() == 0
    (foreign,) = set(cached.parent.iterdir()) - {cached}
    shutil.copy(foreign, cached)
    assert compilations() == 1


def test_each_signature_has_its_own_file():
    assert [compilations(2.5), compilations(2), compilations(2.5)] == [1, 0, 0]


def test_compiling_is_announced(capsys):
    with on_compiling(Reporter().compiling):
        kernel(triple)(2)
        assert not capsys.readouterr().err
        kernel(triple)(2.5)
    assert "compiling kernels" in capsys.readouterr().err
