"""How sure a test must be to change how the rows are treated. Ordinary rows must hardly pass."""

CERTAIN = 1e-4  # a level
PROOF = 3.5  # standard errors
