"""Sampling a PyMC model by nutpie's NUTS."""
