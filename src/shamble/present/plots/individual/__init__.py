"""Pictures and films of runs on a network or a map."""
