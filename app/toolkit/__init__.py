"""The public classes: fits, their answers and the report."""
