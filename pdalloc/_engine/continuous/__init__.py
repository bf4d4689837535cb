"""Solvers for sizes that may be fractions. Nothing here imports the integer solvers."""
