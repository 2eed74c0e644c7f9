"""Cast-iron durability: screening, material tests and the physical assessment."""
