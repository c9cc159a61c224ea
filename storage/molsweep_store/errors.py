"""What can go wrong with a store. Each message names a cause and a remedy."""

import errno

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class MolsweepError(Exception):
    """Base of the errors that molsweep raises on purpose."""


class StoreError(MolsweepError):
    """Base of the store's errors."""


class UnusableStoreError(StoreError):
    """The location holds no store, something else, or a format that is too new."""


class StoreBusyError(StoreError):
    """Another writer has the store."""


class StoreAccessError(StoreError):
    """The file system refused a read or a write."""


class DamageError(StoreError):
    """Stored bytes are missing, or are not the ones that were written."""


class ReplacedError(StoreError):
    """The store that was opened is no longer at its path."""
