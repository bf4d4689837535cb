"""Estimates and their standard errors, from samples."""
