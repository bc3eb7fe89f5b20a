"""What every layer needs: errors, notes, files, random streams and array types."""
