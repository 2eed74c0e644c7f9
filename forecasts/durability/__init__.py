"""Screening and physical assessment of cast iron."""
