"""Files to validated records, published tables and simulated records."""
