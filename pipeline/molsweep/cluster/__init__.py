"""Starting, checking and feeding Dask. Nothing here knows of molecules."""
