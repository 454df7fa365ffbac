"""The default method's indices that come from an output's sums in each cell of one input."""
