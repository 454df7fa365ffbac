"""One diagnosis of the runs: their kind, their clusters and their effective number."""
