"""Asbestos cement: from cores or stated rates to lifetimes and a priority list."""
