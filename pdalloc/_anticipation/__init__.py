"""Expected values and residual deviations for a frame, from a proxy and earlier data."""
