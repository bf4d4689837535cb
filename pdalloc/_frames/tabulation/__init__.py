"""`tabulate`: from a frame to a table of strata."""
