"""Monte Carlo simulation of a renewal policy, a year at a time, in many replicates at once."""
