"""What the goodness-of-fit tests and the residuals of every analysis share."""
