"""Fits a user's counts with each kind of estimator."""
