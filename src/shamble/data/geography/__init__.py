"""Places, and where people live."""
