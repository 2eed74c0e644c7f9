"""From a target to a budget: the required budget, its margins, and when to review it."""
