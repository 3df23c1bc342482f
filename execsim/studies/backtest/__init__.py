"""Walk-forward replay of real days."""
