"""Estimators of the unknowns, and their confidence intervals."""
