"""Planning, running, resuming and verifying a sweep."""
