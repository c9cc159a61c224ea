"""From a file or a frame to a record of readings."""
