"""What a fit of breaks is checked by, with each term's own checks."""
