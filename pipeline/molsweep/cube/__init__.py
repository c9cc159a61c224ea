"""The cube's variables, their summaries, and reading a stored cube."""
