"""From users' files to values."""
