"""The pipe-level break model, and the renewal list that follows from it."""
