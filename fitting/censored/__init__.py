"""Location-scale regression on censored, truncated and weighted observations."""
