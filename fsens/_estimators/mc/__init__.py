"""`method="mc"`, and exact densities for it."""
