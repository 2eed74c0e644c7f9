"""Fits on disk. Only this folder knows the keys of the saved format."""
