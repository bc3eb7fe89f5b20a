"""A table's times: which columns hold them, how they are spelt, and how they are spaced."""
