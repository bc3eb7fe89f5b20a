"""Contact matrices and tables of people, as they are published."""
