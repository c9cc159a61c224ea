"""Takes what other stores already hold of a sweep."""
