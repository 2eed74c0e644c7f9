"""A study: a script over the toolkit, with its audit, its review and its first draft."""
