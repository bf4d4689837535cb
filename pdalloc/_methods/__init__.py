"""The public functions that turn a strata table into a plan, or into another table."""
