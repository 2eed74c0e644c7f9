"""Coating holidays: from survey records to the risk of AC corrosion along a route."""
