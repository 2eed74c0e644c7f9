"""Coating holidays: their sizes, their number, and the risk of AC corrosion."""
