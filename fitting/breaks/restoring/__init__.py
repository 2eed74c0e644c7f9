"""Put the pipes that are gone back among the records."""
