"""The solver of `ns` and `ps`. Start at iteration.py."""
