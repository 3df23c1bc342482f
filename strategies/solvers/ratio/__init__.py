"""The solver of `ratio`. Start at fit.py."""
