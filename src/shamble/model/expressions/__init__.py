"""The language of rates and conditions: its trees, grammar, names and algebra."""
