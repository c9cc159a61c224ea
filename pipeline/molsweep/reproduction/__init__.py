"""The paper's figures, and a check of its claims."""
