"""The names of the pipes' columns that only one term of the model reads."""

OF_TERM = "term "
"""The prefix of each such column's name."""
UNDATED = OF_TERM + "undated"
"""1 for a pipe whose year of laying is an estimate. There is no such column if none is."""
