"""Keeps Dask's profiler from freezing a process on Python 3.11 (CPython's gh-106883).

The profiler calls `sys._current_frames`, which may collect garbage while it holds the lock on the
list of threads. A thread that starts or ends just then, as those that write blocks do, stops all.
"""

import gc
import sys
import threading
from types import FrameType

_current_frames, _lock = sys._current_frames, threading.RLock()


def prevent() -> None:
    if sys.version_info < (3, 12) and sys._current_frames is _current_frames:
        sys._current_frames = _frames_without_collecting


def _frames_without_collecting() -> dict[int, FrameType]:
    with _lock:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return _current_frames()
        finally:
            if was_enabled:
                gc.enable()
