"""The Gaussian process: a sum of smooth or rough terms, with a piece for each side of a jump."""
