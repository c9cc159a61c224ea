"""Resumable, growable, labelled cubes on Zarr v3."""

from molsweep_store.errors import (
    DamageError,
    StoreAccessError,
    StoreBusyError,
    StoreError,
    UnusableStoreError,
)

__all__ = ["DamageError", "StoreAccessError", "StoreBusyError", "StoreError", "UnusableStoreError"]
