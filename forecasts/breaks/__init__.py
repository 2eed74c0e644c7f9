"""Breaks, costs and renewal lists from a fit of the network."""
