"""From text to a checked, immutable Model."""
