"""The page and its HTTP API: a thin face, with no modelling of its own."""
