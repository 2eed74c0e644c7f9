"""Coating holidays: their sizes and their number."""
