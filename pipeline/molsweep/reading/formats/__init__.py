"""Turns a file or a data frame into rows of text, whatever its format."""
