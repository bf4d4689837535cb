"""Array types, partitions and tolerances, which every layer shares."""
