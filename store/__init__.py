"""Keyed, checksummed, atomically published artifacts, and the records of the runs that use them."""
