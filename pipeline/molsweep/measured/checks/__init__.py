"""Tests of whether counts could have come from the model."""
