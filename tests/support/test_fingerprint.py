import importlib
import sys
from pathlib import Path

from molsweep.support.user_code import pack

CODE = '''
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Settings:
    scale: float = 2.0
    weights: list = field(default_factory=list)

    def __post_init__(self):
        assert self.scale > 0


class Pair(NamedTuple):
    low: int
    high: int = 3


def shifted(by):
    return lambda x: x + by


lift = shifted(1)


@functools.cache
def helper(n: int) -> str:
    """Words."""
    return f"{n:>{n}} {[i for i in range(n) if i]!r}"


def f(counts, known):
    try:
        size = len(helper(3)) * Settings().scale + Pair(1).high
    except ValueError:
        size = 0
    return lift(np.mean(counts[:, :, 1], axis=1)) + size
'''


def fingerprint(code):
    Path("e.py").write_text(code)
    return pack("e.py:f", Path.cwd()).fingerprint


def test_the_fingerprint_is_the_one_that_every_python_gives():
    assert fingerprint(CODE) == "18682900257ac49c"  # from Python 3.11, 3.12 and 3.13


def test_only_what_computes_counts():
    original = fingerprint(CODE)
    for old, new in (("Words.", "Other words."), ("n: int", "n: float"), ("lift =", "\n\nlift =")):
        assert fingerprint(CODE.replace(old, new)) == original
    edits = ("2.0", "2.5"), ("= 3", "= 4"), ("> 0", "> 1"), ("(1)\n", "(2)\n"), ("x + by", "x - by")
    for old, new in (*edits, ("=list", "=tuple"), (":>{n}", ":<{n}"), ("axis=1", "axis=-1")):
        assert fingerprint(CODE.replace(old, new)) != original


def test_a_function_imported_before_an_edit_does_not_pass_for_the_edited_one(monkeypatch):
    Path("e.py").write_text(CODE)
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("e")
    Path("e.py").write_text(CODE.replace("x + by", "x - 2 * by"))
    stale = pack(module.f, Path.cwd()).fingerprint
    assert stale != pack(importlib.reload(module).f, Path.cwd()).fingerprint
    del sys.modules["e"]
