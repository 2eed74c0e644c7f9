"""Put the pipes that were removed back among the records."""
