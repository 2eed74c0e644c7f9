"""Priors and hierarchies, and the estimators that every model shares."""
