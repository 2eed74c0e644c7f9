"""Cast-iron durability: the fits to tests of the iron, and to which links broke."""
