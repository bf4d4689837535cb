"""Strata and targets from files, as people save them."""
