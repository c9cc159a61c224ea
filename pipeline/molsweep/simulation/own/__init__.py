"""Users' own simulators: a function that draws one seed, called in a process of its own."""
