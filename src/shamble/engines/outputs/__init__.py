"""From a batch of runs to the values of any expressions at chosen times."""
