"""The capital plan, for a reader who must adopt it."""
