"""What needs no simulation: Fisher information, bounds, exact errors and design."""
