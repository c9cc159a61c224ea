"""Estimates from measured counts: reading them, checking them against the model, intervals."""
