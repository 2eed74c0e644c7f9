"""From a target to a budget: the need, its margins, and when to look again."""
