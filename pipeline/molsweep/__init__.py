"""Parameter-estimation sweeps for molecular channels, and fits of measured counts."""

__version__ = "0.2.0"


def __getattr__(name: str) -> object:
    """The public names are listed in __init__.pyi and imported on first use.

    So the command and Dask's workers load only what they need.
    """
    import lazy_loader

    load, _, names = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=load, __all__=names)
    return names if name == "__all__" else load(name)


def __dir__() -> list[str]:
    import molsweep

    return [*molsweep.__all__, "__version__"]
