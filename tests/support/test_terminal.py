"""Progress bars on a real terminal, where rich takes the place of standard error."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

SWEEP = """
import sys, time
from molsweep.cluster.progress import Reporter
reporter = Reporter()
reporter.start(0, 2)
reporter.advance()
print("from a user's function", file=sys.stderr)
time.sleep(0.3)
reporter.stop()
"""
FIT = """
import sys, time
from molsweep.measured import progress
progress._QUIET_SECONDS = 0
with progress.progress_of(2, is_shown=True) as begin:
    begin("fitting by ml")
    print("from a user's function", file=sys.stderr)
    time.sleep(0.5)
"""


@pytest.mark.parametrize(
    ("code", "shown"), [(SWEEP, "1/2"), (FIT, "step 1 of 2")], ids=["run", "fit"]
)
def test_a_bar_is_drawn_and_ends(code, shown):
    screen, terminal = pty.openpty()
    environment, text = os.environ | {"TERM": "xterm"}, b""
    subprocess.run(
        [sys.executable, "-c", code], stderr=terminal, env=environment, timeout=20, check=True
    )
    os.close(terminal)
    with suppress(OSError):
        while more := os.read(screen, 4096):
            text += more
    os.close(screen)
    assert shown in text.decode() and "from a user's function" in text.decode()
