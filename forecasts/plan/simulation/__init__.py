"""A network lived through, a year at a time, in many futures at once."""
