"""Strata that are cut along columns: the grid for `stratify`, and `label`."""
