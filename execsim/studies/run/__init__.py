"""Fit strategies and compare them out of sample."""
