"""Resumable, growable, labelled cubes on Zarr v3."""

from molsweep_store.errors import (
    DamageError,
    MolsweepError,
    StoreAccessError,
    StoreBusyError,
    StoreError,
    UnusableStoreError,
)

__all__ = [
    "DamageError",
    "MolsweepError",
    "StoreAccessError",
    "StoreBusyError",
    "StoreError",
    "UnusableStoreError",
]
