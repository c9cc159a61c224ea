"""A mistake in a user's file gets one error that names its line, and cannot damage the command."""

import json
import re
import signal
from pathlib import Path

import pytest

SWEEP = """
channel = { model = "mine.py:model", rate = 300, delta = 0.5 }
grid = { unknown = "rate", estimator = "de", xi = 1, S = 4, seeds = 8 }
bounds = { rate = [10, 1000] }
"""
GOOD = "0.2 * rate * (end - start), 0.8 * rate * (end - start)"


def write(top="", body="pass", answer=GOOD, head="def model(start, end, *, rate):"):
    """`top` is line 2, `head` line 3, `body` line 4 and `answer` line 5."""
    lines = ["import os, sys, numpy as np", top, head, f"    {body}", f"    return {answer}"]
    Path("mine.py").write_text("\n".join(lines) + "\n")
    Path("mine.toml").write_text(SWEEP)


MISTAKES = {
    "no colon": ({"head": "def model(start, end, *, rate)"}, 3, "SyntaxError"),
    "an indent": ({"body": "  pass"}, 5, "IndentationError"),
    "a missing library": ({"top": "import scipi"}, 2, "scipi"),
    "a missing member": ({"top": "from scipy.special import erfk"}, 2, "erfk"),
    "a relative import": ({"top": "from . import nothing"}, 2, "nothing"),
    "a missing data file": ({"top": "np.loadtxt('none.txt')"}, 2, "with_name"),
    "a script's exit": ({"top": "sys.exit(0)"}, 2, "__main__"),
    "a script's arguments": ({"top": "sys.argv[99]"}, 2, "IndexError"),
    "a late import": ({"body": "import scipi"}, 4, "scipi"),
    "a misspelt name": ({"body": "rat"}, 4, "NameError"),
    "a caret for a power": ({"body": "end ^ 2"}, 4, "TypeError"),
    "a division by zero": ({"body": "1 / (rate - 300)"}, 4, "ZeroDivisionError"),
    "inside a library": ({"body": "np.linalg.inv(np.zeros((2, 2)))"}, 4, "Singular"),
    "in a helper": ({"top": "def f(x): return x[99]", "body": "f(end)"}, 2, "IndexError"),
    "endless recursion": ({"body": "model(start, end, rate=rate)"}, 4, "RecursionError"),
    "a failed assertion": ({"body": "assert rate < 0"}, 4, "AssertionError"),
    "too much memory": ({"body": "np.ones(10**15)"}, 4, "MemoryError"),
    "an exit when called": ({"body": "sys.exit('no')"}, 4, "SystemExit"),
    "a float for range": ({"body": "range(rate)"}, 4, "[channel.fixed]"),
    "numba's typing": (
        {"top": "import numba; f = numba.njit(lambda x: x.nothing)", "body": "f(rate)"},
        4,
        "TypingError",
    ),
    "one time only": ({"head": "def model(t, *, rate):"}, 3, "wrong form"),
    "a misspelt argument": ({"head": "def model(start, end, *, rat):"}, 3, "no argument 'rate'"),
    "one more argument": ({"head": "def model(start, end, rate, D):"}, 3, "'D' has no value"),
    "no return": ({"answer": ""}, 3, "returned None"),
    "a generator": ({"answer": "(x for x in end)"}, 3, "generator"),
    "a total": ({"answer": "end.sum(), end.sum()"}, 3, "one for each window"),
    "swapped edges": ({"answer": "start - end, start - end"}, 3, "not negative"),
    "zero over zero": ({"answer": "start / start, end"}, 3, "returned nan"),
    "text": ({"answer": "'done'"}, 3, "'done'"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_names_its_file_and_line(mistake, cli):
    parts, line, words = MISTAKES[mistake]
    write(**parts)
    for command in ("plan", "run"):
        message = cli(command, "mine.toml", status=2).stderr
        assert len(re.findall(r"^error:", message, re.MULTILINE)) == 1
        assert f"mine.py, line {line}" in message
        assert words in message
        assert "Traceback" not in message
    assert not Path("mine.zarr").exists()


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"body": "os._exit(0)"}, r"ended the process with status 0 at \S+mine.py, line 4"),
        pytest.param({"top": "os._exit(0)"}, "while loading.*line 2", marks=pytest.mark.slow),
        pytest.param({"body": "os.abort()"}, r"crashed .*line 4", marks=pytest.mark.slow),
        pytest.param(
            {"body": "import ctypes; ctypes.CDLL(None).exit(0)"},
            "mine.py:model ended the process with status 0",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_model_that_ends_its_process_fails_the_command(parts, words, spawn):
    write(**parts)
    process = spawn("run", "mine.toml", "--workers", 1)
    assert re.search(words, process.communicate(timeout=120)[1])
    assert process.returncode == 1


@pytest.mark.slow
def test_what_a_model_prints_stays_out_of_the_data(spawn):
    write(top="print('loading')", body="print('debug'); os.write(1, b'compiled')")
    data, remarks = spawn("plan", "mine.toml", "--format", "json").communicate(timeout=240)
    assert json.loads(data)["name"] == "mine"
    assert all(word in remarks for word in ("loading", "debug", "compiled"))


@pytest.mark.slow
def test_a_hang_is_noticed_and_can_be_stopped_even_in_compiled_code(spawn):
    write(body="sum(range(10**18))")
    process = spawn("run", "mine.toml", "--workers", 1)
    assert "mine.py:model has not returned" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130


@pytest.mark.parametrize(
    ("body", "line"), [("return counts[9]", 3), ("sys.exit(0)", 3), ("return None", 2)]
)
def test_an_estimators_mistake_in_estimate_names_its_line(body, line, cli):
    write()
    Path("e.py").write_text(f"import sys\ndef mine(counts, known):\n    {body}\n")
    Path("counts.csv").write_text("t,rx1,rx2\n0.5,30,120\n1,31,119\n")
    asked = ("--channel", "mine.toml", "--unknown", "rate", "--estimator", "e.py:mine")
    assert f"e.py, line {line}" in cli("estimate", "counts.csv", *asked, status=2).stderr
