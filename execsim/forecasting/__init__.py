"""Bars cut into days, and what is forecast from them: volume, volatility, spread, and impact from fills."""
