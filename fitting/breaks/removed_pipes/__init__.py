"""Correct survivor bias by imputing the pipes that were removed."""
