"""Numerical methods that only the built-in strategies use."""
