"""What one task computes."""
