"""The 1D channel: its parameters and the signals expected at its two receivers."""
