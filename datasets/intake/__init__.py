"""The one way in for every table: files, cells, units and the account of rows."""
