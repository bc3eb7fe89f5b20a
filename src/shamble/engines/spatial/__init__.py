"""The engine on a map."""
