"""A `Fit` to answers. Nothing here fits."""
