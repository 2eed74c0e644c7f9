"""Goodness-of-fit tests, model comparison and other diagnostics of a fit of breaks."""
