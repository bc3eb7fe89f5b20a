"""Whether a fitted model could have given its counts, judged on each series as a whole."""
