"""How sure a test must be to change how the rows are treated. Ordinary rows must hardly pass."""

CERTAIN = 1e-4  # a level
PROOF = 3.5  # standard errors
EXCESS = 4  # times the ties of chance; inputs that merely depend on each other give fewer
FEW_POINTS = 16  # fewer points of a design cannot be told from the levels of a category
NOTABLE = 0.02  # repeats for each row; fewer change no index
LIFT = 1.25  # times the pairs of independent inputs; fewer are not worth a closer look
# The error that sums and differences leave in double precision, as a share of the values.
LAST_DIGITS = 2.0**-38
