"""Grids over scenario fields."""
