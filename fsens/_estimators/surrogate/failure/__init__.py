"""The surrogate method with a limit, and the choice of runs. docs/failure-method.md explains."""
