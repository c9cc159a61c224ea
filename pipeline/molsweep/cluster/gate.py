"""The function that Dask is given. It runs a task only on a worker with this very molsweep."""

from collections.abc import Callable
from pathlib import Path

import molsweep
import molsweep_store
from molsweep.support.sources import PACKAGE, source_digest

DONE, RAISED, REFUSED = "done", "raised", "refused"
Reply = tuple[str, str, bytes]
"""One of the three words above, the worker's address, and a pickled result or a message."""


def build() -> str:
    """The version, with a digest of the source, since an edited copy keeps its version number."""
    store = Path(molsweep_store.__file__).parent
    return f"{molsweep.__version__}+{source_digest(PACKAGE, store)}"


def make_gate() -> Callable[[bytes], Reply]:
    """A nested function is sent by value, so loading it needs no molsweep."""
    expected = build()

    def simulate_and_estimate(task: bytes) -> Reply:
        import pickle
        import traceback

        from distributed import get_worker

        address, found = get_worker().address, ""
        try:
            import molsweep as theirs

            found = theirs.__version__
            from molsweep.cluster.gate import build as their_build

            found = their_build()
        except Exception as error:
            found = f"{found} ({error})".strip()
        if found != expected:
            has = "no molsweep" if found.startswith("(") else "molsweep version"
            return REFUSED, address, f"it has {has} {found}, and needs {expected}".encode()
        try:
            return DONE, address, pickle.dumps(pickle.loads(task).run())
        except Exception:
            return RAISED, address, traceback.format_exc().encode(errors="replace")

    return simulate_and_estimate
