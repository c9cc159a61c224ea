"""What every stage needs: errors, array types, text decoding and kernel compilation."""
