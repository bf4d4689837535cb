"""Errors, checks of single values, shared docstrings, extras and the progress bar."""
