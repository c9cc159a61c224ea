"""Sweeps: from a definition to tasks, through Dask, into a store, and back out as a cube."""
