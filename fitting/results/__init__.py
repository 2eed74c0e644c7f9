"""The record of a fit, with its checks, comparisons and ArviZ's groups."""
