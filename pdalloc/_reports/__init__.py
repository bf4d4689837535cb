"""The public functions that describe plans."""
