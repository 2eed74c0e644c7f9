"""What every model family shares: the two estimators, priors, `Fit` and checks."""
