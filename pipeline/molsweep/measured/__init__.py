"""Fits a measured record, and tests the fit."""
