"""Priors, likelihoods, estimators, checks, and pushing draws through the models."""
