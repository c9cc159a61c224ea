"""Parameter-estimation sweeps for a 1D molecular channel with two absorbing receivers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from molsweep.analysis.figures import plot_min_s as plot_min_s
    from molsweep.analysis.figures import plot_mse as plot_mse
    from molsweep.analysis.figures import plot_signal as plot_signal
    from molsweep.analysis.minimum import min_observations as min_observations
    from molsweep.analysis.paper import paper as paper
    from molsweep.analysis.query import query as query
    from molsweep.analysis.report import report as report
    from molsweep.channel.model import Channel as Channel
    from molsweep.estimation.design import design as design
    from molsweep.estimation.known import Known as Known
    from molsweep.estimation.status import Fit as Fit
    from molsweep.estimation.status import Status as Status
    from molsweep.estimation.theory import crlb as crlb
    from molsweep.estimation.theory import exact_mse as exact_mse
    from molsweep.measured.estimate import estimate as estimate
    from molsweep.measured.reading import read_counts as read_counts
    from molsweep.simulation.simulate import simulate as simulate
    from molsweep.support.errors import InputError as InputError
    from molsweep.support.errors import MolsweepError as MolsweepError
    from molsweep.support.errors import MolsweepWarning as MolsweepWarning
    from molsweep.support.errors import RunError as RunError
    from molsweep.sweep.definition import Sweep as Sweep
    from molsweep.sweep.files import bundled_sweeps as bundled_sweeps
    from molsweep.sweep.forecast import plan as plan
    from molsweep.sweep.launch import resume as resume
    from molsweep.sweep.launch import run as run
    from molsweep.sweep.stored import open as open
    from molsweep.sweep.stored import status as status
    from molsweep.sweep.stored import verify as verify
    from molsweep_store import StoreError as StoreError

# Imported on first use, so that `molsweep --help` and Dask's workers load only what they need.
_NAMES = {
    "molsweep.analysis.figures": ("plot_min_s", "plot_mse", "plot_signal"),
    "molsweep.analysis.minimum": ("min_observations",),
    "molsweep.analysis.paper": ("paper",),
    "molsweep.analysis.query": ("query",),
    "molsweep.analysis.report": ("report",),
    "molsweep.channel.model": ("Channel",),
    "molsweep.estimation.design": ("design",),
    "molsweep.estimation.known": ("Known",),
    "molsweep.estimation.status": ("Fit", "Status"),
    "molsweep.estimation.theory": ("crlb", "exact_mse"),
    "molsweep.measured.estimate": ("estimate",),
    "molsweep.measured.reading": ("read_counts",),
    "molsweep.simulation.simulate": ("simulate",),
    "molsweep.support.errors": ("InputError", "MolsweepError", "MolsweepWarning", "RunError"),
    "molsweep.sweep.definition": ("Sweep",),
    "molsweep.sweep.files": ("bundled_sweeps",),
    "molsweep.sweep.forecast": ("plan",),
    "molsweep.sweep.launch": ("resume", "run"),
    "molsweep.sweep.stored": ("open", "status", "verify"),
    "molsweep_store": ("StoreError",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'molsweep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
