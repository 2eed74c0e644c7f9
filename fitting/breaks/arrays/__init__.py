"""The records laid out as the arrays of the break model."""
