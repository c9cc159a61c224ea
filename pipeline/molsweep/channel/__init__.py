"""Channel models, and the interface through which everything else sees them."""
