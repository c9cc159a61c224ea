"""Turns rows of text into counts and times, whatever their layout."""
