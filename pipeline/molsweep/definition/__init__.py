"""What a sweep is: its file, axes, cost and warnings, and what an edit changes."""
