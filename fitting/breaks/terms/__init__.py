"""The components of the log rate, one to a file. `catalogue.py` lists them."""
