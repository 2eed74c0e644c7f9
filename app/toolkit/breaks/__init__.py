"""Main breaks: reading the records, the fit with its checks, and each answer."""
