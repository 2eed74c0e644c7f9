"""Figures, tables and the HTML report. Computes no statistics."""
