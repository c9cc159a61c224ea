"""Parameter-estimation sweeps for molecular channels with two receivers."""

import lazy_loader

__version__ = "0.2.0"

# The public names are listed in __init__.pyi and imported on first use, so that `molsweep --help`
# and Dask's workers load only what they need.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
