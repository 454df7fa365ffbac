"""Rows of a result that need more than two columns: groups, given inputs and vector outputs."""
