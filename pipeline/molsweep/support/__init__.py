"""What every stage needs: errors, text, units, kernel compilation and users' code."""
