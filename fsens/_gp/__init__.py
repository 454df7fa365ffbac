"""The Gaussian process: a sum of smooth terms, with a piece for each side of a jump or a kink."""
