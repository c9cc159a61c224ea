"""Users' own models: a function from windows and parameters to expected counts."""
