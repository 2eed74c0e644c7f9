"""The renewal plan: Monte Carlo evaluation of renewal policies, pipe by pipe."""
