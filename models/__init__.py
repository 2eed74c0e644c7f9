"""The engineering equations, as pure functions over arrays of draws."""
