"""From a cube to tables, and to the files that hold them."""
