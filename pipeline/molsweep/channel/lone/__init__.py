"""One absorbing receiver: on a line, or a sphere."""
