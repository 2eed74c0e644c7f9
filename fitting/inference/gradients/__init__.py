"""A PyTensor log density and its gradient, with nothing to compile for each model."""
