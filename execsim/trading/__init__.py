"""Working one real order."""
