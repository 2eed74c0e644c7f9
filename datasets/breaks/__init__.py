"""Break records: logs, yearly tables, the inventory and the weather."""
