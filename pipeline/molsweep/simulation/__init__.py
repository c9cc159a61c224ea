"""Engines that turn a channel and a range of seeds into counts, and their random streams."""
