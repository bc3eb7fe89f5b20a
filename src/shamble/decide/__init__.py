"""From a fit to what comes next."""
